//! Builds the `object_store` client for a bucket, with bounded retries and only common requests.

use std::time::Duration;

use melda_adapter::Result;
use object_store::aws::{AmazonS3, AmazonS3Builder, AmazonS3ConfigKey as Setting, Checksum};
use object_store::{BackoffConfig, RetryConfig};
use reqwest::Url;

use crate::S3Options;
use crate::settings::{Identity, Settings, address, aws_endpoint, invalid};
use crate::transport::Transport;

/// No retry starts later than this after the first try. With the longest pause and the default
/// timeout, an endpoint that is down is reported within 3 + 1 + 10 seconds.
const RETRY_FOR: Duration = Duration::from_secs(3);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);
/// R2 takes one write a second to an object, so the pauses must add up to more than that.
const SHORTEST_PAUSE: Duration = Duration::from_millis(250);
const RETRIES: usize = 5;

/// Reads the system's certificates, so it blocks. It sends nothing.
pub(crate) fn build(options: &S3Options, settings: &Settings) -> Result<AmazonS3> {
    let url = bucket_url(options, settings)?;
    let uses_tls = url.scheme() == "https" || matches!(settings.identity, Identity::Role(_));
    let backoff =
        BackoffConfig { init_backoff: SHORTEST_PAUSE, max_backoff: LONGEST_PAUSE, ..BackoffConfig::default() };
    let mut builder = AmazonS3Builder::new()
        .with_bucket_name(&options.bucket)
        .with_region(&settings.region)
        // To `object_store` this means that the endpoint names the bucket, in its host or its path.
        .with_virtual_hosted_style_request(true)
        .with_endpoint(url.as_str().trim_end_matches('/'))
        .with_disable_bulk_delete(true)
        .with_retry(RetryConfig { backoff, max_retries: RETRIES, retry_timeout: RETRY_FOR })
        .with_http_connector(Transport::new(&url, uses_tls, options.timeout)?);
    if options.checksum.unwrap_or(settings.endpoint.is_none()) {
        builder = builder.with_checksum_algorithm(Checksum::SHA256);
    }
    let identity = match &settings.identity {
        Identity::Key(key) => {
            let pair = [(Setting::AccessKeyId, key.id.clone()), (Setting::SecretAccessKey, key.secret.clone())];
            pair.into_iter().chain(key.token.clone().map(|token| (Setting::Token, token))).collect()
        }
        Identity::Role(settings) => settings.clone(),
    };
    let builder = identity.into_iter().fold(builder, |builder, (name, value)| builder.with_config(name, value));
    builder.build().map_err(|error| invalid(error.to_string()))
}

fn bucket_url(options: &S3Options, settings: &Settings) -> Result<Url> {
    let (bucket, region) = (&options.bucket, &settings.region);
    let base = settings.endpoint.as_ref().map_or_else(|| aws_endpoint("s3", region), Url::to_string);
    // A dot would put the host outside the wildcard certificate, and a host name has no capitals.
    let fits_a_host = bucket.bytes().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'));
    if options.virtual_hosted.unwrap_or(settings.endpoint.is_none() && fits_a_host) {
        address(&base.replacen("://", &format!("://{bucket}."), 1), "with virtual_hosted, the endpoint")
    } else {
        address(&format!("{}/{bucket}", base.trim_end_matches('/')), "the endpoint")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::AccessKey;

    #[test]
    fn the_bucket_goes_in_the_host_on_aws_and_in_the_path_elsewhere() {
        for (bucket, endpoint, virtual_hosted, expected) in [
            ("team", "", None, "https://team.s3.eu-west-1.amazonaws.com/"),
            ("team.example", "", None, "https://s3.eu-west-1.amazonaws.com/team.example"),
            ("team", "http://host.invalid:9000/", None, "http://host.invalid:9000/team"),
            ("team", "https://host.invalid", Some(true), "https://team.host.invalid/"),
        ] {
            let options = S3Options { virtual_hosted, ..S3Options::new(bucket, "") };
            let identity = Identity::Key(AccessKey::new("id", "secret"));
            let settings = Settings { endpoint: Url::parse(endpoint).ok(), region: "eu-west-1".into(), identity };
            assert_eq!(bucket_url(&options, &settings).unwrap().as_str(), expected);
        }
    }
}
