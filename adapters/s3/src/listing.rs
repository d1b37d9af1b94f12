//! Checks a page of a listing before `object_store` reads it.

use object_store::path::Path;

/// A token goes into the next request's URL, and `object_store` panics on a URL past 64 KiB.
const MAX_TOKEN_BYTES: usize = 16 << 10;

/// `object_store` reads any XML as an empty listing, and a page without a token as the last one.
pub(crate) fn flaw(page: &str) -> Option<&'static str> {
    let token = text_of(page, "NextContinuationToken").trim();
    if !page.contains("<ListBucketResult") || token.len() > MAX_TOKEN_BYTES {
        Some("the answer is not an S3 listing")
    } else if text_of(page, "IsTruncated").trim() == "true" && token.is_empty() {
        Some("the listing is cut short, as the service lacks ListObjectsV2")
    } else {
        None
    }
}

/// Leaves out the objects whose names S3 allows and `object_store` does not. It would fail the
/// whole page for `a//b`, and take `/a/b` and the folder marker `a/b/` for `a/b`.
pub(crate) fn without_odd_names(page: &str) -> String {
    let pieces = page.split_inclusive("</Contents>").map(|piece| match piece.split_once("<Contents>") {
        Some((before, object)) if object.ends_with("</Contents>") && is_odd(text_of(object, "Key")) => before,
        _ => piece,
    });
    pieces.collect()
}

/// `name` is still escaped, so a control character may stand in it as `&#10;` or `&#xA;`.
fn is_odd(name: &str) -> bool {
    let is_control = |reference: &str| {
        let number = reference.split(';').next().unwrap_or_default();
        let code = number.strip_prefix('x').map_or_else(|| number.parse(), |hex| u32::from_str_radix(hex, 16));
        code.ok().and_then(char::from_u32).is_none_or(|character| character.is_ascii_control())
    };
    name.split("&#").skip(1).any(is_control) || !Path::parse(name).is_ok_and(|path| path.as_ref() == name)
}

/// The text of the first element called `name`, or nothing.
pub(crate) fn text_of<'a>(xml: &'a str, name: &str) -> &'a str {
    xml.split_once(&format!("<{name}>")).and_then(|(_, rest)| rest.split_once('<')).map_or("", |(text, _)| text)
}
