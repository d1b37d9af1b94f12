//! Against servers that follow a script: answers that only real services give, and bad lines.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use futures_util::future::join_all;
use melda_adapter::{Adapter, ErrorKind, Prefix};
use melda_s3::Bucket;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::sleep;

use crate::{key, options};

const TIMEOUT: Duration = Duration::from_secs(1);

/// A store whose server runs `script` after the head of each request, which it numbers from 0.
async fn scripted<F>(script: impl Fn(TcpStream, usize) -> F + Send + 'static) -> (Bucket, Arc<AtomicUsize>)
where
    F: Future<Output = ()> + Send + 'static,
{
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let mut options = options(&format!("http://{}", listener.local_addr().unwrap()), "");
    (options.timeout, options.concurrency) = (TIMEOUT, 4);
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = requests.clone();
    tokio::spawn(async move {
        while let Ok((mut stream, _)) = listener.accept().await {
            let mut head = Vec::new();
            while !head.ends_with(b"\r\n\r\n") {
                head.push(stream.read_u8().await.unwrap());
            }
            tokio::spawn(script(stream, counter.fetch_add(1, SeqCst)));
        }
    });
    (Bucket::open(options).await.unwrap(), requests)
}

async fn send_head(stream: &mut TcpStream, status: &str, length: usize) {
    let common = "connection: close\r\netag: \"1\"\r\nlast-modified: Thu, 01 Jan 2026 00:00:00 GMT";
    let head = format!("HTTP/1.1 {status}\r\ncontent-length: {length}\r\n{common}\r\n\r\n");
    stream.write_all(head.as_bytes()).await.unwrap();
}

async fn answer(mut stream: TcpStream, status: &str, body: &str) {
    send_head(&mut stream, status, body.len()).await;
    let _ = stream.write_all(body.as_bytes()).await;
}

#[tokio::test]
async fn each_refusal_has_its_own_kind_and_one_line() {
    let malformed = "<Code>AuthorizationHeaderMalformed</Code><Message>bad region</Message><Region>eu-west-2</Region>";
    for (status, body, kind, cause) in [
        ("301 Moved\r\nx-amz-bucket-region: eu-west-1", "", ErrorKind::Invalid, "set region=eu-west-1"),
        ("400 Bad", malformed, ErrorKind::Invalid, "set region=eu-west-2"),
        ("400 Bad", "<Code>ExpiredToken</Code>", ErrorKind::Denied, "renew"),
        ("403 No", "<Code>RequestTimeTooSkewed</Code>", ErrorKind::Denied, "clock"),
        ("403 No", "<Code>AccessDenied</Code>\n<Message>not\nyou</Message>", ErrorKind::Denied, "not you"),
        ("403 No", "<Code>QuotaExceeded</Code>", ErrorKind::Full, "no room"),
        ("404 No", "<html>\n</html>", ErrorKind::Other, "check the endpoint"),
        ("200 OK", "<ListBucketResult><IsTruncated>true</IsTruncated>", ErrorKind::Other, "cut short"),
        ("200 OK", "<html><p>Log in to the network</p></html>", ErrorKind::Other, "not an S3 listing"),
    ] {
        let (store, requests) = scripted(move |stream, _| answer(stream, status, body)).await;
        let error = store.list(&Prefix::all()).await.unwrap_err();
        assert!(error.kind() == kind && error.message().contains(cause), "{status}: {error:?}");
        assert_eq!((error.to_string().lines().count(), requests.load(SeqCst)), (1, 1));
    }
}

#[tokio::test]
async fn a_bare_404_for_a_write_is_a_missing_store() {
    let (store, _) = scripted(|stream, _| answer(stream, "404 No", "")).await;
    assert_eq!(store.write(&key("a"), "".into()).await.unwrap_err().kind(), ErrorKind::NoStore);
}

#[tokio::test]
async fn a_passing_failure_is_retried_and_a_lasting_one_only_so_often() {
    let (store, _) = scripted(|stream, number| async move {
        match number {
            0 => drop(stream),
            1 => answer(stream, "503 Slow Down", "").await,
            _ => answer(stream, "200 OK", "").await,
        }
    })
    .await;
    store.write(&key("a"), "".into()).await.unwrap();

    let (store, requests) = scripted(|stream, _| answer(stream, "503 Slow Down", "")).await;
    assert!(store.read(&key("a")).await.unwrap_err().is_retryable());
    assert!((2..=6).contains(&requests.load(SeqCst)));
}

#[tokio::test]
async fn a_server_that_falls_silent_is_given_up() {
    let checks = [false, true].map(|sends_head| async move {
        let (store, _) = scripted(move |mut stream, number| async move {
            if sends_head && number == 0 {
                send_head(&mut stream, "200 OK", 10).await;
            }
            std::future::pending().await
        })
        .await;
        let error = store.read(&key("a")).await.unwrap_err();
        assert!(error.is_retryable() && error.message().contains("no answer for 1s"), "{error}");
    });
    join_all(checks).await;
}

#[tokio::test]
async fn a_slow_transfer_outlasts_the_timeout() {
    const STEPS: usize = 30;
    const STEP_BYTES: usize = 400_000;
    let (store, requests) = scripted(|mut stream, number| async move {
        let mut step = vec![0; STEP_BYTES];
        if number == 1 {
            send_head(&mut stream, "200 OK", STEPS * STEP_BYTES).await;
        }
        for _ in 0..STEPS {
            sleep(TIMEOUT / 10).await;
            match number {
                0 => stream.read_exact(&mut step).await.map(drop).unwrap(),
                _ => stream.write_all(&step).await.unwrap(),
            }
        }
        if number == 0 {
            answer(stream, "200 OK", "").await;
        }
    })
    .await;
    store.write(&key("a"), vec![0; STEPS * STEP_BYTES].into()).await.unwrap();
    assert_eq!(store.read(&key("a")).await.unwrap().len(), STEPS * STEP_BYTES);
    assert_eq!(requests.load(SeqCst), 2);
}

#[tokio::test]
async fn reads_run_together_up_to_the_bound() {
    // No read is answered before four are waiting, and the server notes the most that ever were.
    let state = Arc::new((tokio::sync::Barrier::new(4), AtomicUsize::new(0), AtomicUsize::new(0)));
    let seen = state.clone();
    let (store, _) = scripted(move |stream, _| {
        let state = state.clone();
        async move {
            let (four, waiting, most) = &*state;
            most.fetch_max(waiting.fetch_add(1, SeqCst) + 1, SeqCst);
            four.wait().await;
            sleep(TIMEOUT / 20).await;
            waiting.fetch_sub(1, SeqCst);
            answer(stream, "200 OK", "a").await;
        }
    })
    .await;
    let key = key("a");
    assert!(join_all((0..16).map(|_| store.read(&key))).await.iter().all(Result::is_ok));
    assert_eq!(seen.2.load(SeqCst), 4);
}

#[tokio::test]
async fn an_object_past_the_limit_is_refused_unread() {
    let (store, _) = scripted(|mut stream, _| async move { send_head(&mut stream, "200 OK", 2 << 30).await }).await;
    assert_eq!(store.read(&key("a")).await.unwrap_err().kind(), ErrorKind::Damaged);
}
