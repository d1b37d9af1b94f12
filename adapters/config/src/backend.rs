//! Makes the built-in backends, each behind its feature.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use melda_adapter::{Result, Store};

use crate::store::AccessKey;
use crate::url::{Login, S3Url};

pub(crate) fn memory() -> Result<Store> {
    with_feature!("memory", Ok(Arc::new(melda_memory::Memory::new())))
}

pub(crate) fn folder(path: PathBuf) -> Result<Store> {
    with_feature!("fs", Ok(Arc::new(melda_fs::Folder::new(path))))
}

pub(crate) fn sqlite(path: PathBuf, wal: Option<bool>, timeout: Option<Duration>) -> Result<Store> {
    with_feature!("sqlite", {
        use melda_sqlite::{Journal, Sqlite, SqliteOptions};
        let mut options = SqliteOptions::default();
        options.journal = wal.map(|wal| if wal { Journal::Wal } else { Journal::Delete });
        options.timeout = timeout.unwrap_or(options.timeout);
        Ok(Arc::new(Sqlite::with_options(path, options)))
    })
}

pub(crate) async fn s3(url: S3Url, key: Option<AccessKey>) -> Result<Store> {
    with_feature!("s3", {
        use melda_s3::{Bucket, Credentials, S3Options};
        let mut options = S3Options::new(url.bucket, url.prefix);
        options.endpoint = url.endpoint.map(|endpoint| endpoint.0);
        options.region = url.region;
        options.virtual_hosted = url.virtual_hosted;
        options.checksum = url.checksum;
        options.timeout = url.timeout.unwrap_or(options.timeout);
        options.concurrency = url.concurrency.unwrap_or(options.concurrency);
        options.credentials = match (key, url.login) {
            (Some(AccessKey { id, secret, token }), _) => {
                let key = melda_s3::AccessKey::new(id.0, secret.0);
                Credentials::Key(token.into_iter().fold(key, |key, token| key.with_session_token(token.0)))
            }
            (None, Some(Login::Profile(name))) => Credentials::Profile(name),
            (None, Some(Login::Instance)) => Credentials::Instance,
            (None, Some(Login::Container)) => Credentials::Container,
            (None, Some(Login::WebIdentity)) => Credentials::WebIdentity,
            (None, None) => Credentials::Environment,
        };
        Ok(Arc::new(Bucket::open(options).await?))
    })
}
