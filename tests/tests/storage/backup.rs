//! Mirrors, encryption and caches under the engine, up to the whole drill of losing two of three sides.

use std::fs;

use melda_adapter::{Adapter, ErrorKind, Store};
use melda_cache::Cache;
use melda_encrypt::SecretKey;
use melda_fs::Folder;
use melda_memory::Memory;
use melda_mirror::Require;
use melda_sqlite::Sqlite;
use melda_testkit::S3Server;
use melda_zstd::Zstd;
use serde_json::json;

use crate::support::*;

async fn behind(store: &(impl Adapter + Clone)) -> Vec<Option<usize>> {
    melda::status(store.clone()).await.unwrap().sides.iter().map(|side| side.behind).collect()
}

#[tokio::test]
async fn status_says_how_far_each_side_is_behind_and_writes_nothing() {
    let (a, b) = (Watched::default(), Watched::default());
    let store = mirror([shared(&a), shared(&b)], Require::First);
    let (mut writer, _) = chain(&store, 4).await;
    b.fail(ErrorKind::Unavailable, |_| true);
    save(&mut writer, "n", 3).await;
    writer.compact().await.unwrap();
    assert_eq!(behind(&store).await, [Some(0), None]);

    b.heal();
    b.take_calls();
    let status = melda::status(store.clone()).await.unwrap();
    assert_eq!((status.documents[0].commits, &status.documents[0].version), (7, &writer.version()));
    assert_eq!((behind(&store).await, b.take_changes()), (vec![Some(0), Some(3)], vec![]));
    writer.refresh().await.unwrap();
    assert_eq!(behind(&store).await, [Some(0), Some(0)]);
    assert_eq!(keys(&a, ".delta").await, keys(&b, ".delta").await);
}

#[tokio::test]
async fn status_is_not_misled_by_a_compaction_that_runs_meanwhile() {
    let store = Watched::default();
    let (writer, _) = chain(&store, 6).await;
    let mut compactor = Some(open(&store.memory).await);
    store.answer(move |call| {
        if let Some(mut compactor) = compactor.take_if(|_| matches!(call, Call::Read(_))) {
            futures_util::FutureExt::now_or_never(compactor.compact()).unwrap().unwrap();
        }
        Answer::Pass
    });
    let status = melda::status(store).await.unwrap();
    assert_eq!((&status.documents[0].version, &status.documents[0].faults[..]), (&writer.version(), &[][..]));
    assert_eq!(status.sides[0].behind, Some(0));
}

#[tokio::test]
async fn a_required_side_gets_a_commit_only_with_its_parents() {
    let (a, b) = (Watched::default(), Watched::default());
    let store = || mirror([shared(&a), shared(&b)], Require::All);
    let (mut first, _) = chain(&store(), 1).await;
    b.fail(ErrorKind::Unavailable, |call| matches!(call, Call::Write(_)));
    first.update(&json!({"on one side": true})).unwrap();
    assert!(first.commit("").await.is_err());

    let mut second = open(&store()).await;
    b.heal();
    save(&mut second, "n", 1).await;
    assert_same(&second, &open(&b).await).await;
}

#[tokio::test]
async fn an_append_only_backup_works_and_causes_no_rewriting() {
    let (alone, first, backup) = (Watched::default(), Watched::default(), Watched::default());
    backup.fail(ErrorKind::Denied, |call| matches!(call, Call::Delete(_)));
    let store = || mirror([shared(&first), shared(&backup)], Require::All);
    for _ in 0..120 {
        save(&mut open(&store()).await, "n", 1).await;
        save(&mut open(&alone).await, "n", 1).await;
    }
    let is_pack = |call: &Call| matches!(call, Call::Write(key) if key.name().ends_with(".delta"));
    let written = |store: &Watched| store.take_calls().into_iter().filter(is_pack).count();
    assert!(written(&first) <= written(&alone) + 1);
    assert!(repair(&store()).await.is_whole());
    assert!(keys(&first, "").await.len() <= 32);
    assert_same(&open(&first).await, &open(&backup).await).await;

    let fresh = Memory::new();
    assert!(repair(&mirror([shared(&fresh), shared(&backup)], Require::All)).await.is_whole());
    assert!(keys(&fresh, "").await.len() <= 32, "packs that were compacted away came back");
}

#[tokio::test]
async fn a_second_open_through_a_cache_makes_no_get_and_verify_reads_past_it() {
    let (dir, server, key) = (tempfile::tempdir().unwrap(), S3Server::start().await.unwrap(), SecretKey::generate());
    let (remote, key) = (bucket(&server, "team").await, key.unwrap());
    let (writer, packs) = chain(&Zstd::new(encrypted(&remote, &key)), 5).await;
    let cached = || Zstd::new(encrypted(&Cache::new(remote.clone(), dir.path()), &key));
    for gets in [5, 0] {
        server.take_counts();
        assert_same(&writer, &open(&cached()).await).await;
        assert_eq!(server.take_counts().reads, gets);
    }
    files_under(dir.path()).iter().for_each(|file| fs::write(file, "damaged").unwrap());
    assert_same(&writer, &open(&cached()).await).await;

    let size = remote.read(&packs[0]).await.unwrap().len();
    remote.write(&packs[0], vec![0; size].into()).await.unwrap();
    assert!(!verify(&cached()).await.is_whole());
}

const SECRET: &str = "the launch is on Tuesday";

#[tokio::test]
async fn any_one_of_three_sides_has_everything_after_an_outage_a_compaction_damage_and_a_repair() {
    let (dir, mut server) = (tempfile::tempdir().unwrap(), S3Server::start().await.unwrap());
    let (key, remote) = (SecretKey::generate().unwrap(), bucket(&server, "team").await);
    let (folder, database, cache) = (dir.path().join("folder"), dir.path().join("store.db"), dir.path().join("cache"));
    // The bucket is not compressed, which would hide the text even without encryption.
    let sides = || -> [Store; 3] {
        let cloud = encrypted(&Cache::new(remote.clone(), &cache), &key);
        [shared(&Zstd::new(Folder::new(&folder))), shared(&Zstd::new(Sqlite::new(&database))), shared(&cloud)]
    };
    let safe = || mirror(sides(), Require::First);

    let mut writer = open(&safe()).await;
    writer.update(&json!({"plan": SECRET})).unwrap();
    writer.commit(SECRET).await.unwrap();
    server.stop().await;
    save(&mut writer, "offline", 3).await;
    server.restart().await.unwrap();
    assert_eq!(behind(&safe()).await, [Some(0), Some(0), Some(3)]);
    writer = open(&safe()).await;
    assert_eq!(behind(&safe()).await, [Some(0); 3]);
    writer.compact().await.unwrap();

    let [one, other] = &keys(&remote, ".delta").await[..] else { panic!("the bucket was not compacted") };
    truncate(&Folder::new(&folder), one).await;
    let object = server.bucket_path().join("team").join(other.as_str());
    fs::write(&object, vec![0; fs::read(&object).unwrap().len()]).unwrap();
    assert!(!verify(&safe()).await.is_whole());
    assert_eq!(repair(&safe()).await.findings, []);

    let expected = open(&copy_of(&safe()).await).await;
    assert_same(&writer, &expected).await;
    assert_eq!(expected.log().await.unwrap().len(), 4);
    drop(writer);
    for survivor in 0..3 {
        if survivor != 0 {
            fs::remove_dir_all(&folder).unwrap();
        }
        if survivor != 1 {
            let files = files_under(dir.path()).into_iter().filter(|file| file.parent() == Some(dir.path()));
            files.for_each(|file| fs::remove_file(file).unwrap());
        }
        if survivor != 2 {
            fs::remove_dir_all(server.bucket_path().join("team")).unwrap();
        }
        fs::remove_dir_all(&cache).unwrap_or_default();
        assert_same(&expected, &open(&sides()[survivor]).await).await;
        assert_eq!(repair(&safe()).await.findings, []);
    }
    let stored = [files_under(server.root()), files_under(&cache)];
    assert!(stored.iter().all(|files| files.len() >= 2));
    for file in stored.concat() {
        let text = String::from_utf8_lossy(&fs::read(&file).unwrap()).into_owned();
        assert!(!text.contains("Tuesday") && !text.contains("offline"), "{file:?}");
    }
}
