//! `object_store`'s errors as an adapter's: the kind, the cause and the next step, on one line.
//!
//! The status and the service's error code are only to be had from the text. The original error
//! is not kept as a source, because a refused signature comes back with the session token in it.

use melda_adapter::{Error, ErrorKind};
use object_store::client::HttpError;

use crate::listing::text_of;

/// The codes under which the transport reports what `object_store` would lose or overlook.
pub(crate) const REDIRECT: &str = "MeldaRedirect";
pub(crate) const BAD_LISTING: &str = "MeldaBadListing";

pub(crate) fn explain(error: &object_store::Error) -> Error {
    let (kind, message) = classify(error);
    Error::new(kind, message)
}

fn classify(error: &object_store::Error) -> (ErrorKind, String) {
    use ErrorKind::{Denied, Full, Invalid, NoStore, NotFound, Other, TooLarge, Unavailable};
    use object_store::Error as Cause;

    let causes = || std::iter::successors(Some(error as &dyn std::error::Error), |cause| cause.source());
    if causes().any(|cause| cause.is::<HttpError>()) {
        let cause = one_line(&causes().last().map(ToString::to_string).unwrap_or_default());
        return if cause.contains("certificate") {
            (Denied, format!("the endpoint is not trusted ({cause}); check its address and the system's certificates"))
        } else {
            (Unavailable, format!("cannot reach the endpoint ({cause}); check its address and the network"))
        };
    }
    let text = error.to_string();
    let status = text.split_once("status code: ").and_then(|(_, rest)| rest.get(..3)?.parse::<u16>().ok());
    let (code, said) = (element(&text, "Code").unwrap_or_default(), element(&text, "Message").unwrap_or_default());
    let answer = [status.map(|status| format!("HTTP {status}")).unwrap_or_default(), code.clone(), said.clone()];
    let answer = answer.into_iter().filter(|part| !part.is_empty()).collect::<Vec<_>>().join(", ");
    let region = element(&text, "Region");
    match code.as_str() {
        "NoSuchBucket" | "ContainerNotFound" => {
            (NoStore, "the bucket does not exist; check its name and the endpoint, or create it".into())
        }
        "InvalidAccessKeyId" | "NotSignedUp" | "Unauthorized" => {
            (Denied, "the service does not know the access key; check the credentials and the endpoint".into())
        }
        "SignatureDoesNotMatch" => (Denied, "the secret key does not match the access key; check it".into()),
        "ExpiredToken" | "InvalidToken" | "InvalidTokenId" | "TokenRefreshRequired" => {
            (Denied, "the session token has expired or is wrong; renew the credentials".into())
        }
        "RequestTimeTooSkewed" => (Denied, "this machine's clock is too far from the service's; set it".into()),
        REDIRECT if region.is_none() => {
            (Invalid, "the service redirects elsewhere; check the region and the endpoint".into())
        }
        _ if is_wrong_region(&code, &said) => match region {
            Some(region) => (Invalid, format!("the bucket is in another region; set region={region}")),
            None => (Invalid, format!("the region is wrong ({answer}); set region= to the bucket's")),
        },
        BAD_LISTING => (Other, format!("{said}; check the endpoint")),
        "EntityTooLarge" => (TooLarge, format!("the service refuses an object of this size ({answer})")),
        _ if is_collision(&code) => (Unavailable, "another request is changing the object; try again".into()),
        _ if status == Some(507) || is_full(&code, &said) => {
            (Full, format!("the bucket has no room ({answer}); free some space or raise its quota"))
        }
        _ if status == Some(400) && said.contains("Object Lock") => {
            (Invalid, "the bucket has Object Lock, which needs a checksum on each write; set checksum=true".into())
        }
        _ if matches!(error, Cause::NotFound { .. }) => (NotFound, "not found".into()),
        _ if matches!(status, Some(401 | 403 | 405))
            || matches!(error, Cause::PermissionDenied { .. } | Cause::Unauthenticated { .. }) =>
        {
            (Denied, format!("access is denied ({answer}); the key needs to list, get, put and delete here"))
        }
        _ if matches!(status, Some(408 | 429 | 500 | 502..=599)) || code == "RequestTimeout" => {
            (Unavailable, format!("the service is busy or failing ({answer}); try again later"))
        }
        _ if status.is_some() => (Other, format!("the service refused the request ({answer}); check the endpoint")),
        _ if matches!(error, Cause::InvalidPath { .. }) => {
            (Other, format!("an object's name cannot be listed ({}); rename or remove it", one_line(&text)))
        }
        _ => (Other, one_line(&text)),
    }
}

/// Whether the service turned a request down because another one for the same object was under way.
pub(crate) fn is_collision(code: &str) -> bool {
    matches!(code, "OperationAborted" | "ConditionalRequestConflict")
}

/// B2 has no code for it, and answers as if access were denied.
fn is_full(code: &str, said: &str) -> bool {
    code.contains("QuotaExceeded") || code.contains("StorageFull") || said.contains("storage cap exceeded")
}

fn is_wrong_region(code: &str, said: &str) -> bool {
    matches!(code, REDIRECT | "InvalidRegion" | "InvalidRegionName" | "IllegalLocationConstraintException")
        || (code == "AuthorizationHeaderMalformed" && said.contains("region"))
}

fn element(xml: &str, name: &str) -> Option<String> {
    Some(one_line(text_of(xml, name))).filter(|text| !text.is_empty())
}

/// A server's words go to a terminal, so they are cut short and stripped of control characters.
fn one_line(text: &str) -> String {
    text.trim().chars().map(|character| if character.is_control() { ' ' } else { character }).take(200).collect()
}
