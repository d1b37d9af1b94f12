//! Against the server in this process, which checks signatures.

use std::fs;
use std::sync::Arc;

use melda_adapter::{Adapter, Error, ErrorKind, Prefix, Stray};
use melda_s3::object_store::memory::InMemory;
use melda_s3::{AccessKey, Bucket, Credentials, S3Options};
use melda_testkit::{S3Server, conformance, conformance_shared};

use crate::{key, options};

async fn open(server: &S3Server, prefix: &str) -> Bucket {
    Bucket::open(options(&server.endpoint(), prefix)).await.unwrap()
}

/// The error of a listing, after checking that a read and a write fail alike.
async fn failure(options: S3Options) -> Error {
    let store = Bucket::open(options).await.unwrap();
    let error = store.list(&Prefix::all()).await.unwrap_err();
    assert_eq!(store.read(&key("a")).await.unwrap_err().message(), error.message());
    assert_eq!(store.write(&key("a"), "a".into()).await.unwrap_err().message(), error.message());
    error
}

#[tokio::test]
async fn it_conforms() {
    let server = S3Server::start().await.unwrap();
    conformance_shared(open(&server, "team").await, open(&server, "/team/").await).await;
    assert_eq!(server.counts().others, 0);
}

#[tokio::test]
async fn an_object_store_that_the_application_built_conforms() {
    for prefix in ["", "team/boards"] {
        conformance(Bucket::from_object_store(Arc::new(InMemory::new()), prefix).unwrap()).await;
    }
}

#[tokio::test]
async fn each_call_is_one_request_and_opening_is_none() {
    let server = S3Server::start().await.unwrap();
    let store = open(&server, "team").await;
    store.create().await.unwrap();
    store.write(&key("a"), vec![1; 10 << 20].into()).await.unwrap();
    store.read(&key("a")).await.unwrap();
    store.list(&Prefix::new("doc").unwrap()).await.unwrap();
    store.retire(&[key("a"), key("b"), key("c")], &key("a")).await.unwrap();
    let counts = server.counts();
    assert_eq!((counts.writes, counts.reads, counts.lists, counts.deletes, counts.others), (1, 1, 1, 2, 0));
    assert_eq!((counts.bytes_written, counts.bytes_read), (10 << 20, 10 << 20));
}

#[tokio::test]
async fn a_prefix_is_taken_as_written_and_sees_no_neighbour() {
    let server = S3Server::start().await.unwrap();
    let prefixes = ["", "team", "team2", "team/inner", "my team #1+100%/доска"];
    for (number, prefix) in prefixes.iter().enumerate() {
        open(&server, prefix).await.write(&key(number), "a".into()).await.unwrap();
        assert!(server.bucket_path().join(prefix).join(key(number).as_str()).is_file());
    }
    for (number, prefix) in prefixes.iter().enumerate() {
        let store = open(&server, prefix).await;
        let listed = store.list(&Prefix::all()).await.unwrap();
        assert_eq!(listed.into_iter().map(|entry| entry.key).collect::<Vec<_>>(), [key(number)]);
        assert_eq!(store.strays().await.unwrap(), []);
    }
    assert_eq!(Bucket::open(options(&server.endpoint(), "a/../b")).await.unwrap_err().kind(), ErrorKind::Invalid);
}

#[tokio::test]
async fn a_conflict_copy_is_a_stray_that_can_be_read() {
    let server = S3Server::start().await.unwrap();
    let (store, stray) = (open(&server, "team").await, Stray::new("doc/a (Zoë's copy #2)"));
    store.write(&key("a"), "a".into()).await.unwrap();
    fs::write(server.bucket_path().join("team").join(&stray.name), "copy").unwrap();
    assert_eq!(store.read_stray(&stray, &key("a")).await.unwrap(), "copy");
    assert_eq!(store.strays().await.unwrap(), [stray]);
}

#[tokio::test]
async fn a_write_with_a_checksum_is_accepted() {
    let server = S3Server::start().await.unwrap();
    let mut options = options(&server.endpoint(), "");
    options.checksum = Some(true);
    let store = Bucket::open(options).await.unwrap();
    store.write(&key("a"), "a".into()).await.unwrap();
    assert_eq!(store.read(&key("a")).await.unwrap(), "a");
}

#[tokio::test]
async fn a_wrong_key_is_named_and_never_shown() {
    let server = S3Server::start().await.unwrap();
    for (id, cause) in [(S3Server::ACCESS_KEY_ID, "secret key does not match"), ("hunter2", "not know the access key")]
    {
        let mut options = options(&server.endpoint(), "");
        options.credentials = Credentials::Key(AccessKey::new(id, "hunter2").with_session_token("hunter2"));
        let (store, error) = (Bucket::open(options.clone()).await.unwrap(), failure(options.clone()).await);
        assert!(error.kind() == ErrorKind::Denied && error.message().contains(cause), "{error}");
        assert!(!format!("{options:?} {store:?} {error:?}").contains("hunter2"));
    }
}

#[tokio::test]
async fn a_missing_bucket_is_a_missing_store() {
    let server = S3Server::start().await.unwrap();
    let mut options = options(&server.endpoint(), "");
    options.bucket = "other".into();
    let error = failure(options).await;
    assert!(error.kind() == ErrorKind::NoStore && error.message().contains("bucket does not exist"), "{error}");
}

#[tokio::test]
async fn an_endpoint_that_is_down_is_unavailable_until_it_is_back() {
    let mut server = S3Server::start().await.unwrap();
    let store = open(&server, "team").await;
    store.write(&key("a"), "a".into()).await.unwrap();
    server.stop().await;
    let error = store.read(&key("a")).await.unwrap_err();
    assert!(error.is_retryable() && error.message().starts_with("cannot reach the endpoint"), "{error}");
    assert!(error.to_string().contains(&server.endpoint()));
    server.restart().await.unwrap();
    assert_eq!(store.read(&key("a")).await.unwrap(), "a");
}
