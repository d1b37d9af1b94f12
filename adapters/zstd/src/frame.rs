//! One value as one zstd frame.
//!
//! The frame states the size of its content and has no checksum, since the key is one: nine or ten
//! bytes of overhead on a small value. The stated size bounds decoding before any is done.

use std::cell::Cell;

use melda_adapter::{Bytes, Error, ErrorKind, MAX_PACK_BYTES, Result};
use zstd::zstd_safe::{self, CCtx, DCtx};

const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];

// Making a context takes longer than a small value does.
thread_local! {
    static COMPRESSOR: Cell<Option<CCtx<'static>>> = const { Cell::new(None) };
    static DECOMPRESSOR: Cell<Option<DCtx<'static>>> = const { Cell::new(None) };
}

pub(crate) fn is_frame(bytes: &[u8]) -> bool {
    bytes.starts_with(&MAGIC)
}

/// Whether the work is short enough for an async thread, where it saves a thread switch.
pub(crate) fn compresses_at_once(size: usize, level: i32) -> bool {
    size <= if level <= 5 { 32 << 10 } else { 1 << 10 }
}

/// As [`compresses_at_once`].
pub(crate) fn decompresses_at_once(size: usize) -> bool {
    size <= 128 << 10
}

pub(crate) fn compress(value: &[u8], level: i32) -> Result<Bytes> {
    let mut frame = buffer(zstd_safe::compress_bound(value.len()))?;
    let mut context = COMPRESSOR.take().or_else(CCtx::try_create).ok_or_else(out_of_memory)?;
    context.compress(&mut frame, value, level).map_err(|code| {
        Error::new(ErrorKind::Other, format!("cannot compress the value: {}", zstd_safe::get_error_name(code)))
    })?;
    // The tables for a large value run to many megabytes, which are not worth keeping.
    if compresses_at_once(value.len(), level) {
        COMPRESSOR.set(Some(context));
    }
    frame.shrink_to_fit();
    Ok(frame.into())
}

/// The size that the header states, if it is within the limit.
pub(crate) fn content_size(frame: &[u8]) -> Result<usize> {
    match zstd_safe::get_frame_content_size(frame) {
        Ok(Some(size)) if size <= MAX_PACK_BYTES as u64 => Ok(size as usize),
        Ok(Some(size)) => Err(damaged(&format!("it claims {size} bytes, and the limit for a pack is 1 GiB"))),
        Ok(None) => Err(damaged("it does not state its size")),
        Err(_) => Err(damaged("its header is broken")),
    }
}

/// Decodes into a buffer of `size` bytes that cannot grow, so a header that lies gains nothing.
pub(crate) fn decompress(frame: &[u8], size: usize) -> Result<Bytes> {
    let broken = |code| damaged(&zstd_safe::get_error_name(code).to_lowercase());
    match zstd_safe::find_frame_compressed_size(frame) {
        Ok(length) if length == frame.len() => {}
        Ok(_) => return Err(damaged("other bytes follow it")),
        Err(_) => return Err(damaged("it is cut short or overwritten")),
    }
    let mut value = buffer(size)?;
    let mut context = DECOMPRESSOR.take().or_else(DCtx::try_create).ok_or_else(out_of_memory)?;
    context.decompress(&mut value, frame).map_err(broken)?;
    DECOMPRESSOR.set(Some(context));
    Ok(value.into())
}

fn buffer(capacity: usize) -> Result<Vec<u8>> {
    let mut buffer = Vec::new();
    buffer.try_reserve_exact(capacity).map_err(|_| out_of_memory())?;
    Ok(buffer)
}

fn damaged(cause: &str) -> Error {
    Error::new(ErrorKind::Damaged, format!("the zstd frame cannot be decoded: {cause}"))
}

fn out_of_memory() -> Error {
    Error::new(ErrorKind::Other, "there is not enough memory for this pack")
}
