//! Runs the checks of the conformance suite and reports every promise that is broken.
//!
//! Each check works in a folder of its own, so one that fails does not mislead the next.

/// Fails the check with a message unless the condition holds.
macro_rules! ensure {
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            return Err($crate::suite::probe::Broken(format!($($message)+)));
        }
    };
}

mod concurrent;
mod probe;
mod provided;
mod required;

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use melda_adapter::{Adapter, Store};

use self::probe::{Checked, Probe};

/// Only there to turn a deadlock into a report.
const PATIENCE: Duration = Duration::from_secs(300);

type Check = (&'static str, fn(Probe) -> BoxFuture<'static, Checked>);

macro_rules! checks {
    ($($module:ident::$name:ident),+ $(,)?) => {
        &[$((stringify!($name), |probe| Box::pin($module::$name(probe)))),+]
    };
}

const CHECKS: &[Check] = checks![
    provided::a_new_store_is_empty_and_only_create_makes_it,
    required::the_whole_store_lists_its_keys_and_nothing_else,
    required::a_prefix_lists_exactly_its_folder,
    required::a_value_reads_back_exactly,
    required::every_valid_key_works,
    required::a_missing_key_is_not_found,
    required::writing_again_replaces,
    required::delete_removes_one_key_and_a_missing_one_is_fine,
    required::a_backend_lists_true_sizes,
    required::another_handle_sees_each_change,
    provided::create_leaves_an_existing_store_untouched,
    provided::retire_deletes_the_old_keys_and_no_other,
    provided::reject_deletes_no_real_copy,
    provided::every_side_is_a_whole_store,
    provided::keys_are_not_strays,
    provided::the_description_is_one_line,
    concurrent::concurrent_writers_lose_nothing,
    concurrent::a_reader_never_sees_part_of_a_write,
    concurrent::a_listing_is_whole_while_others_write_and_delete,
    concurrent::a_cancelled_write_is_all_or_nothing,
    required::a_long_listing_is_whole,
];

/// A promise that an adapter broke.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Violation {
    /// The name of the check, such as `writing_again_replaces`.
    pub check: &'static str,
    /// What happened.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.check, self.detail)
    }
}

/// Checks `store` against the promises of [`Adapter`], concurrent use included.
///
/// The store must be empty or, better, not created yet. About 1,200 keys are left in it. The suite
/// needs a Tokio runtime with its timer, which `#[tokio::test]` gives.
///
/// Three promises cannot be seen from outside and are left to the adapter's own tests: that a write
/// survives a power cut, that no call blocks the runtime, and that `Debug` shows no secret.
///
/// # Panics
///
/// With a line for each promise that is broken.
pub async fn conformance(store: impl Adapter) {
    report(violations(store).await);
}

/// As [`conformance`], for a store that was opened twice, as two processes would.
///
/// Also checks that what is done through one handle shows through the other.
///
/// # Panics
///
/// With a line for each promise that is broken.
pub async fn conformance_shared(store: impl Adapter, same_store: impl Adapter) {
    report(run(Arc::new(store), Arc::new(same_store)).await);
}

/// As [`conformance`], but returns what is broken instead of panicking.
pub async fn violations(store: impl Adapter) -> Vec<Violation> {
    let store: Store = Arc::new(store);
    run(store.clone(), store).await
}

async fn run(store: Store, other: Store) -> Vec<Violation> {
    let mut violations = Vec::new();
    for (number, &(check, start)) in CHECKS.iter().enumerate() {
        let probe = Probe { store: store.clone(), other: other.clone(), folder: format!("check{number:02}") };
        // A task of its own, so that a panic in the adapter is reported like any other fault.
        let detail = match tokio::spawn(tokio::time::timeout(PATIENCE, start(probe))).await {
            Ok(Ok(Ok(()))) => continue,
            Ok(Ok(Err(broken))) => broken.0,
            Ok(Err(_)) => format!("it did not finish in {PATIENCE:?}"),
            Err(panic) => panic.to_string(),
        };
        violations.push(Violation { check, detail });
    }
    violations
}

fn report(violations: Vec<Violation>) {
    let lines: Vec<_> = violations.iter().map(Violation::to_string).collect();
    assert!(
        lines.is_empty(),
        "the adapter fails {} of {} checks:\n  {}",
        lines.len(),
        CHECKS.len(),
        lines.join("\n  ")
    );
}
