//! HTTP for `object_store`, which gives up on a request that stalls and never on one that is slow.
//!
//! The stock client can only bound a whole request, or the time to its answer, which includes the
//! upload. Either cuts off a large pack on a slow line.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use http::StatusCode;
use http_body_util::{BodyExt, StreamBody};
use melda_adapter::{Error, ErrorKind, Result, async_trait};
use object_store::ClientOptions;
use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpResponseBody, HttpService,
};
use reqwest::Url;
use tokio::time::timeout;

use crate::failure::{BAD_LISTING, REDIRECT, is_collision};
use crate::listing::{self, text_of};

/// An upload's progress is seen piece by piece, as the connection takes them.
const PIECE_BYTES: usize = 16 << 10;
/// What it has taken may still sit in buffers, so the wait grows by the time that this many bytes…
const BUFFERED_BYTES: usize = 4 << 20;
/// …need at this speed.
const SLOWEST_BYTES_PER_SECOND: usize = 8 << 10;

#[derive(Clone, Debug)]
pub(crate) struct Transport {
    client: reqwest::Client,
    patience: Duration,
}

impl Transport {
    pub(crate) fn new(url: &Url, uses_tls: bool, patience: Duration) -> Result<Self> {
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("melda/", env!("CARGO_PKG_VERSION")))
            .connect_timeout(patience)
            .redirect(reqwest::redirect::Policy::none())
            .http1_only()
            // An application's features could turn these on, and they change an object's bytes.
            .no_gzip()
            .no_brotli()
            .no_zstd()
            .no_deflate();
        #[cfg(any(target_os = "android", target_os = "linux"))]
        {
            // There `reqwest` has the system drop a stalled connection after 30 seconds, whatever the timeout.
            builder = builder.tcp_user_timeout(patience.max(Duration::from_secs(30)));
        }
        if !uses_tls {
            // Loading the system's certificates takes time, and fails where there are none.
            builder = builder.tls_certs_only([]);
        }
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        if host == "localhost" || host.parse().is_ok_and(|address: IpAddr| address.is_loopback()) {
            builder = builder.no_proxy();
        }
        let client = builder.build().map_err(|error| {
            Error::new(ErrorKind::Other, "cannot set up HTTPS; install the system's CA certificates").with_source(error)
        })?;
        Ok(Self { client, patience })
    }

    async fn send(&self, request: HttpRequest) -> Result<reqwest::Response, HttpError> {
        let (head, body) = request.into_parts();
        let mut request = self.client.request(head.method, head.uri.to_string()).headers(head.headers);
        let taken = Arc::new(AtomicUsize::new(0));
        // Not `is_empty`, which `object_store` 0.14 has inverted for the body of a PUT.
        if body.content_length() > 0 {
            let (length, taken) = (body.content_length(), taken.clone());
            let bytes = body.collect().await?.to_bytes();
            let pieces = stream::iter((0..length).step_by(PIECE_BYTES)).map(move |start| {
                let end = length.min(start + PIECE_BYTES);
                taken.store(end, Relaxed);
                Ok::<_, io::Error>(bytes.slice(start..end))
            });
            request = request.body(reqwest::Body::wrap_stream(pieces));
        }
        let mut answer = std::pin::pin!(request.send());
        let (mut seen, mut wait) = (0, self.patience);
        loop {
            if let Ok(answer) = timeout(wait, &mut answer).await {
                return answer.map_err(failed);
            }
            let before = std::mem::replace(&mut seen, taken.load(Relaxed));
            let draining = Duration::from_secs((seen.min(BUFFERED_BYTES) / SLOWEST_BYTES_PER_SECOND) as u64);
            if seen == before || draining.is_zero() {
                return Err(stalled(self.patience));
            }
            wait = self.patience.saturating_add(draining);
        }
    }
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait]
impl HttpService for Transport {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        let is_listing = request.uri().query().is_some_and(|query| query.contains("list-type=2"));
        let answer = self.send(request).await?;
        if answer.status().is_redirection() {
            return Ok(redirect_as_error(&answer));
        }
        let (mut head, body) = http::Response::from(answer).into_parts();
        let patience = self.patience;
        let frames = stream::try_unfold(body, move |mut body| async move {
            let frame = timeout(patience, body.frame()).await.map_err(|_| stalled(patience))?;
            Ok(frame.transpose().map_err(failed)?.map(|frame| (frame, body)))
        });
        let body = HttpResponseBody::new(StreamBody::new(frames));
        if head.status == StatusCode::CONFLICT {
            let refusal = body.bytes().await?;
            // `object_store` does not try again after a 409.
            if is_collision(text_of(&String::from_utf8_lossy(&refusal), "Code")) {
                head.status = StatusCode::SERVICE_UNAVAILABLE;
            }
            return Ok(HttpResponse::from_parts(head, refusal.into()));
        }
        if !(is_listing && head.status.is_success()) {
            return Ok(HttpResponse::from_parts(head, body));
        }
        let page = body.bytes().await?;
        let page = String::from_utf8_lossy(&page);
        Ok(match listing::flaw(&page) {
            Some(flaw) => refusal(format!("<Code>{BAD_LISTING}</Code><Message>{flaw}</Message>")),
            None => HttpResponse::from_parts(head, listing::without_odd_names(&page).into()),
        })
    }
}

/// `object_store` drops the headers and the body of a redirect, which name the right region. It
/// keeps the body of a refusal.
fn redirect_as_error(answer: &reqwest::Response) -> HttpResponse {
    let region = answer.headers().get("x-amz-bucket-region").and_then(|region| region.to_str().ok());
    let region = region.map(|region| format!("<Region>{region}</Region>")).unwrap_or_default();
    refusal(format!("<Code>{REDIRECT}</Code>{region}"))
}

fn refusal(body: String) -> HttpResponse {
    let mut response = HttpResponse::new(body.into());
    *response.status_mut() = StatusCode::BAD_REQUEST;
    response
}

/// Every request here can be repeated, so any break in one is worth another try. `object_store`
/// repeats a DELETE only for the kinds which say that nothing was sent.
const TRY_AGAIN: HttpErrorKind = HttpErrorKind::Request;

fn failed(error: reqwest::Error) -> HttpError {
    HttpError::new(TRY_AGAIN, error.without_url())
}

fn stalled(patience: Duration) -> HttpError {
    HttpError::new(TRY_AGAIN, io::Error::other(format!("no answer for {patience:?}")))
}
