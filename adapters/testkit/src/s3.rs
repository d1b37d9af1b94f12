//! An S3 server on loopback, inside the test process: `s3s-fs`, which checks signatures.
//!
//! A thin front counts requests and adds two things that S3 promises and plain files do not:
//! requests take effect one at a time, and a missing bucket is an error for each of them.

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::header::CONTENT_LENGTH;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, Response, StatusCode};
use hyper_util::rt::TokioIo;
use s3s::Body;
use s3s::auth::SimpleAuth;
use s3s::service::{S3Service, S3ServiceBuilder};
use tempfile::TempDir;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::RwLock;
use tokio::task::{JoinHandle, JoinSet};

use crate::{Counts, lock};

/// An S3 server with one empty bucket. It stops, and its files go, when it is dropped.
///
/// It runs on the runtime that started it. A test that waits for a child process therefore needs
/// a multi-threaded runtime, or has to wait without blocking.
#[derive(Debug)]
pub struct S3Server {
    front: Arc<Front>,
    address: SocketAddr,
    running: Option<JoinHandle<()>>,
    /// Bound and not listening, so that no other test is given the port while the server is stopped.
    parked: Option<TcpSocket>,
}

#[derive(Debug)]
struct Front {
    service: S3Service,
    root: TempDir,
    counts: Mutex<Counts>,
    turn: RwLock<()>,
}

impl S3Server {
    /// The bucket that exists from the start.
    pub const BUCKET: &str = "melda";
    /// The only access key that the server accepts.
    pub const ACCESS_KEY_ID: &str = "test-access-key";
    /// Its secret.
    pub const SECRET_ACCESS_KEY: &str = "test-secret-key";
    /// A region to sign with.
    pub const REGION: &str = "us-east-1";

    /// Starts a server on a free port of 127.0.0.1.
    pub async fn start() -> io::Result<Self> {
        let root = TempDir::new()?;
        std::fs::create_dir(root.path().join(Self::BUCKET))?;
        let files = s3s_fs::FileSystem::new(root.path()).map_err(|error| io::Error::other(format!("{error:?}")))?;
        let mut service = S3ServiceBuilder::new(files);
        service.set_auth(SimpleAuth::from_single(Self::ACCESS_KEY_ID, Self::SECRET_ACCESS_KEY));
        let front = Front { service: service.build(), root, counts: Mutex::default(), turn: RwLock::default() };
        let socket = bind((Ipv4Addr::LOCALHOST, 0).into())?;
        let mut server =
            Self { front: Arc::new(front), address: socket.local_addr()?, running: None, parked: Some(socket) };
        server.restart().await?;
        Ok(server)
    }

    /// Closes every connection and refuses new ones. The objects stay.
    pub async fn stop(&mut self) {
        if let Some(running) = self.running.take() {
            running.abort();
            let _ = running.await;
            self.parked = bind(self.address).ok();
        }
    }

    /// Starts again on the same port, with the same objects.
    pub async fn restart(&mut self) -> io::Result<()> {
        self.stop().await;
        let socket = self.parked.take().map_or_else(|| bind(self.address), Ok)?;
        self.running = Some(tokio::spawn(serve(socket.listen(1024)?, self.front.clone())));
        Ok(())
    }

    /// `http://127.0.0.1:PORT`.
    pub fn endpoint(&self) -> String {
        format!("http://{}", self.address)
    }

    /// The URL of the store at `prefix` in the bucket, with the endpoint and the region.
    pub fn url(&self, prefix: &str) -> String {
        format!("s3://{}/{prefix}?endpoint={}&region={}", Self::BUCKET, self.endpoint(), Self::REGION)
    }

    /// The variables that give a child process the credentials.
    pub fn env(&self) -> [(&'static str, &'static str); 2] {
        [("AWS_ACCESS_KEY_ID", Self::ACCESS_KEY_ID), ("AWS_SECRET_ACCESS_KEY", Self::SECRET_ACCESS_KEY)]
    }

    /// The folder in which each object of the bucket is a plain file, to inspect or damage.
    pub fn bucket_path(&self) -> PathBuf {
        self.root().join(Self::BUCKET)
    }

    /// The folder that holds everything that the server stores.
    pub fn root(&self) -> &Path {
        self.front.root.path()
    }

    /// The requests so far.
    pub fn counts(&self) -> Counts {
        *lock(&self.front.counts)
    }

    /// Returns the requests so far, and starts again from zero.
    pub fn take_counts(&self) -> Counts {
        std::mem::take(&mut lock(&self.front.counts))
    }
}

impl Drop for S3Server {
    fn drop(&mut self) {
        if let Some(running) = &self.running {
            running.abort();
        }
    }
}

fn bind(address: SocketAddr) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    Ok(socket)
}

async fn serve(listener: TcpListener, front: Arc<Front>) {
    // Dropping the set, when this task is aborted, closes the connections.
    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::task::yield_now().await;
            continue;
        };
        let _ = stream.set_nodelay(true);
        let front = front.clone();
        // A task for each request, so that a client that hangs up does not stop one half way.
        let service = service_fn(move |request| {
            let answer = tokio::spawn(front.clone().answer(request));
            async { answer.await? }
        });
        connections.spawn(http1::Builder::new().serve_connection(TokioIo::new(stream), service));
        while connections.try_join_next().is_some() {}
    }
}

impl Front {
    async fn answer(self: Arc<Self>, request: Request<Incoming>) -> io::Result<Response<Body>> {
        let (head, body) = request.into_parts();
        let body = body.collect().await.map_err(io::Error::other)?.to_bytes();
        let path = head.uri.path().trim_start_matches('/');
        let (bucket, object) = path.split_once('/').unwrap_or((path, ""));
        let is_get = head.method == Method::GET;
        let is_read = is_get && !object.is_empty();
        {
            let mut counts = lock(&self.counts);
            counts.bytes_written += body.len() as u64;
            match head.method {
                Method::GET if is_read => counts.reads += 1,
                Method::GET => counts.lists += 1,
                Method::PUT => counts.writes += 1,
                Method::DELETE => counts.deletes += 1,
                _ => counts.others += 1,
            }
        }
        if !object.is_empty() && !self.root.path().join(bucket).is_dir() {
            let mut response = Response::new(Body::from("<Error><Code>NoSuchBucket</Code></Error>".to_owned()));
            *response.status_mut() = StatusCode::NOT_FOUND;
            return Ok(response);
        }
        let _turn = if is_get { (Some(self.turn.read().await), None) } else { (None, Some(self.turn.write().await)) };
        let response = self.service.call(Request::from_parts(head, body.into())).await;
        let response = response.map_err(|error| io::Error::other(format!("{error:?}")))?;
        if is_read && response.status().is_success() {
            let length = response.headers().get(CONTENT_LENGTH).and_then(|length| length.to_str().ok()?.parse().ok());
            lock(&self.counts).bytes_read += length.unwrap_or(0);
        }
        Ok(response)
    }
}
