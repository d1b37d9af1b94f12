//! The real backends under the engine: what travels between them, and what it costs in requests.

use melda::Replica;
use melda_adapter::{Adapter, Store};
use melda_fs::Folder;
use melda_memory::Memory;
use melda_sqlite::Sqlite;
use melda_testkit::S3Server;
use melda_zstd::Zstd;
use serde_json::json;

use crate::support::*;

#[tokio::test]
async fn a_document_goes_from_folder_to_sqlite_to_s3_to_folder_unchanged() {
    let (dir, server) = (tempfile::tempdir().unwrap(), S3Server::start().await.unwrap());
    let stores = [
        Zstd::new(Folder::new(dir.path().join("first"))),
        Zstd::new(Sqlite::new(dir.path().join("second.db"))),
        Zstd::new(bucket(&server, "third").await),
        Zstd::new(Folder::new(dir.path().join("fourth"))),
    ];
    let mut writer = open(&stores[0]).await;
    writer.update(&json!({"cards♭": [{"_id": 1, "title": "Plan"}], "big": u64::MAX})).unwrap();
    writer.commit("Start").await.unwrap();
    let mut rival = open(&stores[0]).await;
    save(&mut rival, "n", 1).await;
    save(&mut writer, "n", 30).await;
    writer.refresh().await.unwrap();
    assert_eq!(writer.conflicts().len(), 1);

    for pair in stores.windows(2) {
        assert_eq!(melda::meld(pair[0].clone(), pair[1].clone()).await.unwrap()[0].commits, 32);
        assert_same(&writer, &open(&pair[1]).await).await;
    }
}

#[tokio::test]
async fn on_s3_a_commit_is_one_put_an_idle_refresh_one_list_and_compaction_two_requests_more() {
    let server = S3Server::start().await.unwrap();
    let mut replica = open(&Zstd::new(bucket(&server, "team").await)).await;
    server.take_counts();
    save(&mut replica, "n", 1).await;
    let counts = server.take_counts();
    assert_eq!((counts.writes, counts.total()), (1, 1));
    replica.refresh().await.unwrap();
    let counts = server.take_counts();
    assert_eq!((counts.lists, counts.total()), (1, 1));

    save(&mut replica, "n", 200).await;
    let counts = server.take_counts();
    assert!(counts.deletes > 150 && counts.total() <= 3 * 200, "{counts:?}");
}

#[tokio::test]
async fn on_s3_opening_after_ten_thousand_commits_takes_two_lists_and_at_most_32_gets() {
    // The commits are made in memory, which leaves the same packs and spares the server 20,000 requests.
    let (memory, server) = (Memory::new(), S3Server::start().await.unwrap());
    let mut writer = open(&Zstd::new(memory.clone())).await;
    save(&mut writer, "n", 10_000).await;
    let remote = bucket(&server, "team").await;
    for (key, bytes) in contents(&memory).await {
        remote.write(&key, bytes).await.unwrap();
    }
    server.take_counts();
    let replica = open(&Zstd::new(bucket(&server, "team").await)).await;
    let counts = server.take_counts();
    assert!(counts.lists <= 2 && counts.reads <= 32 && counts.total() == counts.lists + counts.reads, "{counts:?}");
    assert_eq!((replica.version(), replica.read().unwrap()), (writer.version(), writer.read().unwrap()));
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn eight_writers_that_compact_as_they_go_lose_nothing_on_any_backend() {
    let (dir, server) = (tempfile::tempdir().unwrap(), S3Server::start().await.unwrap());
    for backend in ["folder", "sqlite", "s3"] {
        let connect = async || -> Store {
            match backend {
                "folder" => shared(&Folder::new(dir.path().join("folder"))),
                "sqlite" => shared(&Sqlite::new(dir.path().join("store.db"))),
                _ => shared(&bucket(&server, "team").await),
            }
        };
        save(&mut open(&connect().await).await, "start", 1).await;
        let mut writers = tokio::task::JoinSet::new();
        for writer in 0..8 {
            let store = connect().await;
            writers.spawn(async move {
                let mut replica = Replica::open(store).await.unwrap();
                for n in 0..12 {
                    while !replica.refresh().await.map(|_| replica.is_complete()).unwrap() {}
                    save(&mut replica, &format!("{writer}-{n}"), 1).await;
                }
            });
        }
        writers.join_all().await;
        let store = connect().await;
        assert_eq!(open(&store).await.read().unwrap().as_object().unwrap().len(), 97, "{backend}");
        assert!(verify(&store).await.is_whole() && keys(&store, "").await.len() < 97, "{backend}");
    }
}
