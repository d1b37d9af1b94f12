//! The zstd layer: conformance, what it stores, and frames that lie.

#![allow(clippy::unwrap_used)]

use melda_adapter::{Adapter, Bytes, ErrorKind, Key, Result, read_verified};
use melda_memory::Memory;
use melda_testkit::conformance;
use melda_zstd::Zstd;

fn text() -> (Key, Bytes) {
    let text = "a card on a board, ".repeat(100);
    (Key::for_content("doc", "pack", text.as_bytes()).unwrap(), text.into())
}

async fn read_stored(stored: Vec<u8>) -> Result<Bytes> {
    let (memory, key) = (Memory::new(), text().0);
    memory.write(&key, stored.into()).await?;
    Zstd::new(memory).read(&key).await
}

#[tokio::test]
async fn it_conforms() {
    conformance(Zstd::new(Memory::new())).await;
    conformance(Zstd::new(Memory::new()).decompress_only()).await;
}

#[tokio::test]
async fn it_stores_a_standard_frame() {
    let (memory, (key, bytes)) = (Memory::new(), text());
    Zstd::new(memory.clone()).write(&key, bytes.clone()).await.unwrap();
    let stored = memory.read(&key).await.unwrap();
    assert!(stored.len() < 60);
    assert_eq!(zstd::decode_all(&*stored).unwrap(), bytes);
    assert_eq!(read_verified(&memory, &key).await.unwrap_err().kind(), ErrorKind::Incompatible);
}

#[tokio::test]
async fn a_small_pack_never_grows() {
    let (memory, key, mut bytes) = (Memory::new(), text().0, vec![0; 100]);
    fastrand::Rng::with_seed(1).fill(&mut bytes);
    Zstd::new(memory.clone()).write(&key, bytes.clone().into()).await.unwrap();
    assert_eq!(memory.read(&key).await.unwrap(), bytes);
}

#[tokio::test]
async fn compressed_and_plain_writers_read_each_other() {
    let (memory, (key, bytes)) = (Memory::new(), text());
    let (compressing, plain) = (Zstd::new(memory.clone()), Zstd::new(memory.clone()).decompress_only());
    plain.write(&key, bytes.clone()).await.unwrap();
    assert_eq!(memory.read(&key).await.unwrap(), bytes);
    assert_eq!(compressing.read(&key).await.unwrap(), bytes);
    compressing.write(&key, bytes.clone()).await.unwrap();
    assert_eq!(plain.read(&key).await.unwrap(), bytes);
}

#[tokio::test]
async fn a_cut_or_extended_frame_is_damaged() {
    let frame = zstd::bulk::compress(&text().1, 3).unwrap();
    for stored in (4..frame.len()).map(|length| frame[..length].to_vec()).chain([frame.repeat(2)]) {
        assert_eq!(read_stored(stored).await.unwrap_err().kind(), ErrorKind::Damaged);
    }
}

#[tokio::test]
async fn a_frame_cannot_decode_past_the_limit_or_its_stated_size() {
    // A header that states `size`, then 2 GiB of zeros as run-length blocks of 128 KiB.
    let bomb = |size: u64| {
        let header = [&[0x28, 0xb5, 0x2f, 0xfd, 0xc0, 0x50][..], &size.to_le_bytes()].concat();
        [header, [2, 0, 0x10, 0].repeat(16383), vec![3, 0, 0x10, 0]].concat()
    };
    assert!(read_stored(bomb(2 << 30)).await.unwrap_err().message().contains("limit"));
    assert_eq!(read_stored(bomb(1 << 20)).await.unwrap_err().kind(), ErrorKind::Damaged);
}
