//! Against moto, a second server that shares no code with the first.

use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use melda_adapter::{Adapter, ErrorKind, Prefix};
use melda_s3::Bucket;
use melda_testkit::{S3Server, conformance_shared};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::options;

struct Moto(Child);

impl Drop for Moto {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Moto {
    async fn start() -> (Self, String) {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let mut command = Command::new("moto_server");
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("AWS_")) {
            command.env_remove(name);
        }
        command.args(["-H", "127.0.0.1", "-p", &address.port().to_string()]).env("AWS_EC2_METADATA_DISABLED", "true");
        let child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn();
        let mut moto = Self(child.expect("moto_server should be on PATH: pip install 'moto[server]'"));
        for tries in 0.. {
            if TcpStream::connect(address).await.is_ok() {
                break;
            }
            assert!(tries < 1200 && moto.0.try_wait().unwrap().is_none(), "moto_server did not start");
            tokio::time::sleep(Duration::from_millis(100)).await;
        }
        (moto, address.to_string())
    }
}

/// Moto checks no signature, so a bare request will do.
async fn create_bucket(address: &str) {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let bucket = S3Server::BUCKET;
    let request = format!("PUT /{bucket} HTTP/1.1\r\nhost: {address}\r\ncontent-length: 0\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut status = [0; 12];
    stream.read_exact(&mut status).await.unwrap();
    assert_eq!(&status, b"HTTP/1.1 200");
}

#[tokio::test]
#[ignore = "needs moto_server on PATH: pip install 'moto[server]'"]
async fn it_conforms_on_moto() {
    let (_moto, address) = Moto::start().await;
    let mut options = options(&format!("http://{address}"), "my team #1+100%/доска");
    // Moto loads its S3 code on the first request.
    options.timeout = Duration::from_secs(60);
    let store = Bucket::open(options.clone()).await.unwrap();
    assert_eq!(store.list(&Prefix::all()).await.unwrap_err().kind(), ErrorKind::NoStore);
    create_bucket(&address).await;
    options.checksum = Some(true);
    conformance_shared(store, Bucket::open(options).await.unwrap()).await;
}
