//! Mends the copies of one document from each other and from stray files.

use bytes::Bytes;
use foldhash::HashSet;
use melda_adapter::{Key, Store, Stray};

use super::archive::Archive;
use super::pack::{self, Kind};
use super::reading::{Read, is_incompatible, read_pack};
use super::verify::Inspection;
use crate::Result;

/// A side that fails is added to `failed` with the cause, and the others are still mended.
pub(super) async fn repair(copies: &mut [Inspection], discard: bool, failed: &mut Vec<(String, String)>) -> Result<()> {
    for copy in copies.iter_mut() {
        excuse(take_strays(&mut copy.archive).await, copy, failed)?;
    }
    for own in 0..copies.len() {
        excuse(mend(copies, own).await, &copies[own], failed)?;
    }
    for copy in copies.iter_mut().filter(|_| discard) {
        if failed.is_empty() {
            excuse(discard_rest(copy).await, copy, failed)?;
        }
    }
    Ok(())
}

fn excuse(outcome: Result<()>, copy: &Inspection, failed: &mut Vec<(String, String)>) -> Result<()> {
    match outcome {
        Err(error) if is_incompatible(&error) => return Err(error),
        Err(error) if failed.iter().all(|(side, _)| *side != copy.side) => {
            failed.push((copy.side.clone(), error.to_string()));
        }
        _ => {}
    }
    Ok(())
}

/// Gives one copy all that the others can give it.
async fn mend(copies: &mut [Inspection], own: usize) -> Result<()> {
    let stores: Vec<_> = copies.iter().map(|copy| copy.archive.store.clone()).collect();
    let archive = &mut copies[own].archive;
    for key in archive.damaged.keys().cloned().collect::<Vec<_>>() {
        let others = stores.iter().enumerate().filter(|(other, _)| *other != own);
        if let Some(bytes) = intact_copy(others.map(|(_, store)| store).collect(), &key).await? {
            archive.restore(key, bytes).await?;
        }
    }
    for other in 0..copies.len() {
        if let Ok([copy, other]) = copies.get_disjoint_mut([own, other]) {
            catch_up(&mut copy.archive, &other.archive).await?;
        }
    }
    let copy = &mut copies[own];
    copy.replay();
    copy.check_checkpoints(&|_| ()).await?;
    if copy.inbox.is_waiting() || !copy.lost.is_empty() {
        return Ok(());
    }
    copy.archive.set_aside_made_up().await?;
    if copy.archive.damaged_packs().is_empty() {
        // The commits are all there, so the next compaction can make a checkpoint again.
        let unusable = copy.archive.damaged.keys().filter(|key| !copy.archive.is_aside(key));
        for checkpoint in unusable.cloned().collect::<Vec<_>>() {
            copy.archive.set_aside(&checkpoint).await?;
        }
    }
    Ok(())
}

/// A copy that matches its name. For a checkpoint, that does not make it true.
async fn intact_copy(stores: Vec<&Store>, key: &Key) -> Result<Option<Bytes>> {
    for store in stores {
        if let Read::Intact(bytes) = read_pack(&**store, key).await? {
            return Ok(Some(bytes));
        }
    }
    Ok(None)
}

/// The key that a stray seems to be a copy of: `doc-main/<digest> (conflicted copy).delta`.
pub(super) fn key_in(stray: &Stray) -> Option<Key> {
    let name = stray.name.to_ascii_lowercase();
    let (folder, file) = name.rsplit_once('/')?;
    let folder = folder
        .split(|c: char| !c.is_ascii_alphanumeric() && !"-_".contains(c))
        .rfind(|part| part.starts_with("doc-"))?;
    let digest = file.split(|c: char| !c.is_ascii_hexdigit()).find(|digits| digits.len() == 64)?;
    let kind = Kind::ALL.into_iter().find(|kind| file.contains(kind.extension())).unwrap_or(Kind::Delta);
    Key::new(&format!("{folder}/{digest}.{}", kind.extension())).ok()
}

/// Restores packs from the strays that are intact copies of damaged ones, or hold missing commits.
async fn take_strays(archive: &mut Archive) -> Result<()> {
    for stray in archive.store.strays().await? {
        // A copy under any name can replace a damaged pack, since its content says which it is.
        let named = key_in(&stray).filter(|key| key.folder() == archive.folder && Kind::of(key) == Some(Kind::Delta));
        for key in named.into_iter().chain(archive.damaged.keys().cloned()).collect::<Vec<_>>() {
            if archive.packs.contains_key(&key) {
                break;
            }
            let Some(bytes) = archive.store.read_stray(&stray, &key).await.ok().filter(|bytes| key.accepts(bytes))
            else {
                continue;
            };
            let commits = pack::decode(&bytes).unwrap_or_default();
            if archive.damaged.contains_key(&key)
                || commits.iter().any(|(commit, _)| archive.find(&commit.id).is_none())
            {
                archive.restore(key, bytes).await?;
            }
            break;
        }
    }
    Ok(())
}

/// Copies the packs of `source` that hold anything that `archive` lacks.
///
/// The fullest go first, which leaves out those that a compaction has replaced and the source still keeps.
async fn catch_up(archive: &mut Archive, source: &Archive) -> Result<()> {
    let mut packs: Vec<_> = source.packs.iter().collect();
    packs.sort_by_key(|(_, pack)| std::cmp::Reverse(pack.entries.as_ref().map(Vec::len)));
    for (key, pack) in packs {
        if pack.entries.iter().flatten().any(|entry| !archive.has(source, *entry))
            && let Read::Intact(bytes) = read_pack(&*source.store, key).await?
        {
            archive.restore(key.clone(), bytes).await?;
            archive.made_up_for = archive.damaged_packs();
        }
    }
    Ok(())
}

/// Deletes what is still damaged, and the commits that build on what is lost.
async fn discard_rest(copy: &mut Inspection) -> Result<()> {
    let archive = &mut copy.archive;
    let waiting: HashSet<_> = copy.inbox.waiting().map(|commit| commit.id).collect();
    let waits =
        |entry: &u32| waiting.contains(&archive.records[archive.entries[*entry as usize].record as usize].commit.id);
    let (mut doomed, mut kept) = (Vec::new(), Vec::new());
    for (key, pack) in archive.packs.iter().filter(|(_, pack)| pack.entries.iter().flatten().any(waits)) {
        doomed.push(key.clone());
        kept.extend(pack.entries.iter().flatten().filter(|entry| !waits(entry)));
    }
    kept.sort_unstable();
    kept.dedup();
    archive.save(archive.gather(kept)).await?;
    doomed.extend(archive.damaged.keys().chain(archive.rejected.keys()).chain(&archive.aside).cloned());
    if !copy.lost.is_empty() {
        doomed.extend(archive.checkpoints.listed.iter().cloned());
    }
    for key in doomed {
        archive.store.delete(&key).await?;
    }
    Ok(())
}
