//! Tools for testing Melda adapters, and the code that runs on them.
//!
//! - [`conformance`] checks an adapter against the promises of [`Adapter`](melda_adapter::Adapter).
//! - [`Awkward`] misbehaves in every way that those promises allow, repeatably.
//! - [`Counting`] counts the calls that reach an adapter.
//! - `S3Server`, behind the feature `s3`, is a real S3 server inside the test process.
//!
//! ```
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() {
//! melda_testkit::conformance(melda_memory::Memory::new()).await;
//! # }
//! ```

mod awkward;
mod counting;
#[cfg(feature = "s3")]
mod s3;
mod suite;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use awkward::{Awkward, Faults};
pub use counting::{Counting, Counts};
#[cfg(feature = "s3")]
pub use s3::S3Server;
pub use suite::{Violation, conformance, conformance_shared, violations};

/// A test that failed while it held the lock should not fail others with it.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
