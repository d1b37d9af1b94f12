//! Against servers that follow a script: answers that only real services give, and bad lines.

use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use melda_adapter::{Adapter, Entry, ErrorKind, Prefix, Stray};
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
    let capped = "<Code>AccessDenied</Code><Message>storage cap exceeded</Message>";
    let no_token = "<ListBucketResult><IsTruncated>true</IsTruncated>\
        <NextContinuationToken></NextContinuationToken></ListBucketResult>";
    for (status, body, kind, cause) in [
        ("301 Moved\r\nx-amz-bucket-region: eu-west-1", "", ErrorKind::Invalid, "set region=eu-west-1"),
        ("400 Bad", malformed, ErrorKind::Invalid, "set region=eu-west-2"),
        ("400 Bad", "<Code>ExpiredToken</Code>", ErrorKind::Denied, "renew"),
        ("403 No", "<Code>RequestTimeTooSkewed</Code>", ErrorKind::Denied, "clock"),
        ("403 No", "<Code>AccessDenied</Code>\n<Message>not\nyou</Message>", ErrorKind::Denied, "not you"),
        ("403 No", "<Code>QuotaExceeded</Code>", ErrorKind::Full, "no room"),
        ("403 No", capped, ErrorKind::Full, "no room"),
        ("401 No", "<Code>Unauthorized</Code>", ErrorKind::Denied, "not know the access key"),
        ("403 No", "<Code>InvalidTokenId</Code>", ErrorKind::Denied, "renew"),
        ("409 No", "<Code>InvalidBucketState</Code>", ErrorKind::Other, "InvalidBucketState"),
        ("200 OK", no_token, ErrorKind::Other, "cut short"),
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
async fn odd_object_names_are_left_out_of_a_listing() {
    let odd = "a//b|doc/./c|../d|doc/e/|/doc/f|doc/g&#10;|doc/h&#x1;|doc/i&#x0;|doc/j\t|doc/k\u{7f}|/".split('|');
    let objects = odd.chain(["doc/a", "doc/b ", "doc/Zo&#235; &amp; I"]).map(|name| {
        format!("<Contents><Key>{name}</Key><Size>1</Size><LastModified>2026-01-01T00:00:00Z</LastModified></Contents>")
    });
    let page: &str = format!("<ListBucketResult>{}</ListBucketResult>", objects.collect::<String>()).leak();
    let (store, _) = scripted(move |stream, _| answer(stream, "200 OK", page)).await;
    assert_eq!(store.list(&Prefix::all()).await.unwrap(), [Entry::new(key("a"), 1)]);
    assert_eq!(store.strays().await.unwrap(), ["doc/Zoë & I", "doc/b "].map(Stray::new));
}

#[tokio::test]
async fn a_token_or_a_name_that_fits_no_url_is_an_error() {
    let long = "a".repeat(70_000);
    let page = format!("<ListBucketResult><NextContinuationToken>{long}</NextContinuationToken></ListBucketResult>");
    let page: &str = page.leak();
    let (store, _) = scripted(move |stream, _| answer(stream, "200 OK", page)).await;
    assert!(store.list(&Prefix::all()).await.unwrap_err().message().contains("not an S3 listing"));
    assert_eq!(store.read_stray(&Stray::new(long), &key("a")).await.unwrap_err().kind(), ErrorKind::Invalid);
}

#[tokio::test]
async fn a_delete_is_retried_after_a_broken_connection_and_a_collision() {
    let (store, _) = scripted(|stream, number| async move {
        match number {
            0 => drop(stream),
            1 => answer(stream, "409 Conflict", "<Code>OperationAborted</Code>").await,
            _ => answer(stream, "204 Done", "").await,
        }
    })
    .await;
    store.delete(&key("a")).await.unwrap();
}

#[tokio::test]
async fn retries_outlast_a_limit_of_one_write_a_second() {
    let first = OnceLock::new();
    let (store, _) = scripted(move |stream, _| {
        let too_soon = first.get_or_init(Instant::now).elapsed() < Duration::from_secs(1);
        answer(stream, if too_soon { "429 Wait" } else { "200 OK" }, "")
    })
    .await;
    store.write(&key("a"), "".into()).await.unwrap();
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
