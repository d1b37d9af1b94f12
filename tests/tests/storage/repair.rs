//! What `verify` finds, what a repair restores, and what it leaves alone.

use std::fs;
use std::sync::{Arc, Mutex};

use futures_util::FutureExt;
use melda::{FaultKind, Options, Report, Verify};
use melda_adapter::{Adapter, ErrorKind};
use melda_encrypt::SecretKey;
use melda_fs::Folder;
use melda_memory::Memory;
use melda_mirror::{Mirror, Require};
use melda_zstd::Zstd;

use crate::support::*;

fn pair() -> (Watched, Watched, Mirror) {
    let (a, b) = (Watched::default(), Watched::default());
    (a.clone(), b.clone(), mirror([shared(&a), shared(&b)], Require::First))
}

fn found(report: &Report) -> Vec<(&str, FaultKind)> {
    report.findings.iter().map(|finding| (&*finding.side, finding.fault.kind)).collect()
}

#[tokio::test]
async fn verify_reads_every_pack_on_every_side_names_the_damage_and_writes_nothing() {
    let (a, b, store) = pair();
    let (writer, packs) = chain(&store, 3).await;
    save(&mut Options::new().document("other".parse().unwrap()).open(store.clone()).await.unwrap(), "n", 1).await;
    truncate(&b, &packs[1]).await;
    let _ = (a.take_calls(), b.take_calls());
    let progress = Arc::new(Mutex::new(Vec::new()));
    let seen = progress.clone();
    let check = Verify::new().on_progress(move |done, all| seen.lock().unwrap().push((done, all)));
    let report = check.run(store).await.unwrap();

    assert_eq!((report.is_whole(), report.documents, report.packs), (false, 2, 8));
    assert_eq!(found(&report), [("b", FaultKind::DamagedPack), ("b", FaultKind::MissingCommit)]);
    let names = report.findings.iter().map(|finding| finding.fault.name.clone());
    assert_eq!(Vec::from_iter(names), [packs[1].to_string(), writer.log().await.unwrap()[1].id.to_string()]);
    assert_eq!(progress.lock().unwrap().last(), Some(&(8, 8)));
    assert_eq!((a.take_changes(), b.take_changes()), (vec![], vec![]));
}

#[tokio::test]
async fn a_commit_that_is_made_while_verify_runs_is_not_taken_for_a_missing_one() {
    let (a, b, store) = pair();
    chain(&store, 2).await;
    let mut writer = Some(open(&mirror([shared(&a.memory), shared(&b.memory)], Require::All)).await);
    a.answer(move |call| {
        if let Some(mut writer) = writer.take_if(|_| matches!(call, Call::Read(_))) {
            save(&mut writer, "n", 1).now_or_never().unwrap();
        }
        Answer::Pass
    });
    assert_eq!(verify(&store).await.findings, []);
    assert_eq!(keys(&b, "").await.len(), 3);
}

#[tokio::test]
async fn sides_mend_each_other() {
    let (a, b, store) = pair();
    let (_, packs) = chain(&store, 4).await;
    let intact = contents(&a).await;
    truncate(&a, &packs[0]).await;
    truncate(&b, &packs[1]).await;
    a.delete(&packs[3]).await.unwrap();
    let report = repair(&store).await;
    assert_eq!((found(&report), report.repaired.len()), (vec![], 5));
    assert_eq!((contents(&a).await, contents(&b).await), (intact.clone(), intact));
}

#[tokio::test]
async fn a_damaged_pack_is_made_up_for_by_a_side_that_has_compacted_it_away() {
    let (a, b, store) = pair();
    let (writer, packs) = chain(&store, 4).await;
    open(&a).await.compact().await.unwrap();
    truncate(&b, &packs[1]).await;
    assert_eq!(found(&repair(&store).await), [("b", FaultKind::SetAside)]);
    assert_eq!(keys(&a, "").await.len(), 2, "packs that were compacted away came back");
    assert_same(&writer, &open(&b).await).await;
    assert_same(&writer, &open(&store).await).await;
}

#[tokio::test]
async fn what_no_side_has_is_reported_and_kept_until_the_user_discards_it() {
    let (a, b, store) = pair();
    let (writer, packs) = chain(&store, 4).await;
    truncate(&a, &packs[2]).await;
    truncate(&b, &packs[2]).await;
    let damaged = contents(&a).await;
    assert_eq!(repair(&store).await.findings.len(), 4);
    assert_eq!(contents(&a).await, damaged);

    assert_eq!(Verify::new().discard(true).run(store.clone()).await.unwrap().findings, []);
    let mut replica = open(&store).await;
    assert_eq!((replica.faults(), replica.log().await.unwrap().len()), (&[][..], 2));
    replica.meld(&writer).await.unwrap();
    assert_same(&writer, &replica).await;
}

#[tokio::test]
async fn nothing_is_discarded_while_a_side_that_may_have_it_is_out_of_reach() {
    let (a, b, store) = pair();
    let (_, packs) = chain(&store, 4).await;
    truncate(&a, &packs[1]).await;
    a.take_calls();
    b.fail(ErrorKind::Unavailable, |_| true);
    let report = Verify::new().discard(true).run(store).await.unwrap();
    assert_eq!((report.is_whole(), &*report.unreachable[0].0), (false, "b"));
    assert_eq!(a.take_changes(), []);
}

#[tokio::test]
async fn a_side_that_takes_no_writes_does_not_keep_the_others_from_being_mended() {
    let (a, b, store) = pair();
    let (_, packs) = chain(&store, 3).await;
    truncate(&a, &packs[0]).await;
    truncate(&b, &packs[1]).await;
    a.fail(ErrorKind::Denied, |call| matches!(call, Call::Write(_)));
    let report = repair(&store).await;
    assert_eq!(found(&report), [("a", FaultKind::DamagedPack), ("a", FaultKind::MissingCommit)]);
    assert!(report.unreachable[0].1.contains("refused on purpose"));
}

#[tokio::test]
async fn conflicted_copies_restore_damaged_and_missing_packs_through_the_layers() {
    let dir = tempfile::tempdir().unwrap();
    let folder = Folder::new(dir.path());
    let store = Zstd::new(encrypted(&folder, &SecretKey::generate().unwrap()));
    let (writer, packs) = chain(&store, 5).await;
    let path = |n: usize, end: &str| dir.path().join(packs[n].as_str().replace(".delta", end));
    fs::copy(path(0, ".delta"), path(0, " (Ann's conflicted copy 2026-03-01).delta")).unwrap();
    truncate(&folder, &packs[0]).await;
    fs::copy(path(1, ".delta"), dir.path().join("doc-main/Kopie von etwas")).unwrap();
    truncate(&folder, &packs[1]).await;
    fs::rename(path(2, ".delta"), path(2, " 2.delta")).unwrap();
    fs::rename(path(4, ".delta"), path(4, ".sync-conflict-20260301-120000-ABCDEFG.delta")).unwrap();

    assert_eq!(repair(&store).await.findings, []);
    assert_same(&writer, &open(&store).await).await;
    assert_eq!(files_under(&dir.path().join("doc-main")).len(), 9);
}

#[tokio::test]
async fn a_conflicted_copy_of_a_pack_that_was_compacted_away_is_not_brought_back() {
    let dir = tempfile::tempdir().unwrap();
    let store = Folder::new(dir.path());
    let (mut writer, packs) = chain(&store, 4).await;
    let path = dir.path().join(packs[1].as_str());
    fs::copy(&path, path.with_extension("delta (conflicted copy)")).unwrap();
    writer.compact().await.unwrap();
    assert!(repair(&store).await.is_whole());
    assert_eq!(keys(&store, "").await.len(), 2);
}

#[tokio::test]
async fn a_side_that_does_not_exist_is_created_by_a_repair_and_by_nothing_else() {
    let (dir, first) = (tempfile::tempdir().unwrap(), Memory::new());
    let added = Folder::new(dir.path().join("added"));
    chain(&first, 2).await;
    let store = mirror([shared(&first), shared(&added)], Require::First);
    let (writer, _) = chain(&store, 1).await;
    assert_eq!(verify(&store).await.unreachable[0].0, "b");
    assert!(!dir.path().join("added").exists());

    let report = repair(&store).await;
    assert_eq!((report.is_whole(), &report.created[..]), (true, &["b".to_owned()][..]));
    assert_eq!(report.packs, 6);
    assert_same(&writer, &open(&added).await).await;
}
