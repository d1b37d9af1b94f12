//! What an application can say about a bucket. Whatever it says beats the environment.

use std::fmt;
use std::time::Duration;

/// Where a store is in S3, and how to reach it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct S3Options {
    /// The bucket.
    pub bucket: String,
    /// The store's place in the bucket, such as `team/boards`. It may be empty.
    pub prefix: String,
    /// The `https://` or `http://` address of a service other than AWS.
    ///
    /// With `None`: `AWS_ENDPOINT_URL_S3`, `AWS_ENDPOINT_URL`, `AWS_ENDPOINT`, the profile, or AWS.
    pub endpoint: Option<String>,
    /// With `None`: `AWS_REGION`, `AWS_DEFAULT_REGION`, the profile, or `us-east-1`.
    pub region: Option<String>,
    /// Where the credentials come from.
    pub credentials: Credentials,
    /// Whether the bucket goes in the host name instead of the path.
    ///
    /// With `None`, it does on AWS unless the name has a dot, and nowhere else.
    pub virtual_hosted: Option<bool>,
    /// Whether each PUT has a SHA-256 checksum header, which Object Lock needs and some services refuse.
    ///
    /// With `None`, it has on AWS and nowhere else.
    pub checksum: Option<bool>,
    /// How long a request may make no progress: 10 seconds by default. Its total time has no limit.
    pub timeout: Duration,
    /// The most requests in flight at once: 16 by default.
    pub concurrency: usize,
}

pub(crate) const CONCURRENCY: usize = 16;

impl S3Options {
    /// The store at `prefix` in `bucket`, with the defaults.
    pub fn new(bucket: impl Into<String>, prefix: impl Into<String>) -> Self {
        Self {
            bucket: bucket.into(),
            prefix: prefix.into(),
            endpoint: None,
            region: None,
            credentials: Credentials::default(),
            virtual_hosted: None,
            checksum: None,
            timeout: Duration::from_secs(10),
            concurrency: CONCURRENCY,
        }
    }
}

/// Where credentials come from. Nothing asks a metadata service unless it is chosen here.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Credentials {
    /// `AWS_ACCESS_KEY_ID`, `AWS_SECRET_ACCESS_KEY` and `AWS_SESSION_TOKEN`, or else the profile in
    /// `~/.aws` that `AWS_PROFILE` names, or else the profile `default`.
    #[default]
    Environment,
    /// This key.
    Key(AccessKey),
    /// This profile in `~/.aws`. Its region and endpoint also beat the variables.
    Profile(String),
    /// The role of this EC2 instance, from its metadata service.
    Instance,
    /// The role of this ECS task or EKS pod, from the `AWS_CONTAINER_*` variables.
    Container,
    /// The role `AWS_ROLE_ARN`, assumed with the token in `AWS_WEB_IDENTITY_TOKEN_FILE`.
    WebIdentity,
}

/// An access key with its secret. `Debug` shows neither.
#[derive(Clone, PartialEq, Eq)]
pub struct AccessKey {
    pub(crate) id: String,
    pub(crate) secret: String,
    pub(crate) token: Option<String>,
}

impl AccessKey {
    /// The key `id` with its `secret`.
    pub fn new(id: impl Into<String>, secret: impl Into<String>) -> Self {
        Self { id: id.into(), secret: secret.into(), token: None }
    }

    /// Adds the session token of a temporary key.
    #[must_use]
    pub fn with_session_token(self, token: impl Into<String>) -> Self {
        Self { token: Some(token.into()), ..self }
    }
}

impl fmt::Debug for AccessKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("AccessKey").finish_non_exhaustive()
    }
}
