//! The memory store keeps the promises of an adapter.

use melda_memory::Memory;

#[tokio::test]
async fn it_conforms_and_its_clones_share_one_content() {
    let store = Memory::new();
    melda_testkit::conformance_shared(store.clone(), store).await;
}
