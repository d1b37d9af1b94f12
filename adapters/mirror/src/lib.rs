//! A Melda layer that keeps several stores as one, so that losing one of them loses nothing.
//!
//! Each side is a whole store with its own layers, and opens alone. The mirror goes outside all
//! other layers, because it checks each copy against the digest in its name. It starts no tasks,
//! and needs a Tokio runtime with time enabled.
//!
//! ```
//! use std::sync::Arc;
//!
//! use melda_adapter::{Adapter, Key, Prefix, Side};
//! use melda_memory::Memory;
//! use melda_mirror::{Mirror, Require};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> melda_adapter::Result<()> {
//! let (laptop, backup, key) = (Memory::new(), Memory::new(), Key::new("notes/first")?);
//! laptop.write(&key, "written alone".into()).await?;
//!
//! let sides = vec![Side::new("laptop", Arc::new(laptop)), Side::new("backup", Arc::new(backup.clone()))];
//! Mirror::new(sides, Require::First)?.list(&Prefix::all()).await?;
//! assert_eq!(backup.read(&key).await?, "written alone");
//! # Ok(())
//! # }
//! ```

mod catch_up;
mod fetch;
mod member;
mod note;
mod retire;
mod survey;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use futures_util::future::join_all;
use melda_adapter::{Adapter, Bytes, Entry, Error, ErrorKind, Key, Prefix, Result, Side, Stray, async_trait};
use tokio::sync::RwLock;

use crate::member::{Member, is_misconfigured};
use crate::note::{Note, is_note};

/// Which sides must have a write for it to succeed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Require {
    /// Every side.
    #[default]
    All,
    /// The first side. Another that is out of reach costs a warning and about three seconds, is
    /// then left alone for half a minute, and is caught up by the next listing that reaches it.
    First,
}

/// Several stores that act as one.
///
/// It lists what any side has, and reads from the first side with a good copy. Listing also copies
/// to each side what it lacks; [`sides`](Adapter::sides) reaches them without that. One side that
/// is configured wrongly refuses the whole.
///
/// Names of the form `<sha256>.retired` are the mirror's own: it hides them, and refuses them.
#[derive(Clone)]
pub struct Mirror {
    members: Arc<[Member]>,
    require: Require,
    memo: Arc<Mutex<Memo>>,
    /// Shared by writes and deletions. Catching up takes it alone, or it could undo one of them.
    changes: Arc<RwLock<()>>,
}

/// What saves a handle from asking the sides again.
#[derive(Default)]
struct Memo {
    notes: BTreeMap<Key, Arc<Note>>,
    /// Replacements of which a good copy was read.
    readable: BTreeSet<Key>,
    /// The mirror was created or is in use, so a side that does not exist is missing and not new.
    exists: bool,
    /// Whoever uses this handle may have seen keys that only some sides have.
    has_listed: bool,
    /// It has seen keys that a required side lacked, and only a look at every side can tell that it has them now.
    is_owing: bool,
}

impl Mirror {
    /// A mirror of `sides`, which are read in this order.
    ///
    /// Fails if there are fewer than two. No side is touched yet.
    pub fn new(sides: Vec<Side>, require: Require) -> Result<Self> {
        if sides.len() < 2 {
            return Err(Error::new(ErrorKind::Invalid, "a mirror needs two or more sides; add one"));
        }
        let member = |(index, side)| Member::new(side, require == Require::First && index > 0);
        let members = sides.into_iter().enumerate().map(member).collect();
        Ok(Self { members, require, memo: Arc::default(), changes: Arc::default() })
    }

    fn memo(&self) -> MutexGuard<'_, Memo> {
        self.memo.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Spares a reader the wait for a side that has just cost one, if another can speak for it.
    fn worth_asking(&self, member: &Member) -> Result<()> {
        let stand_in = self.members.iter().any(|other| !other.optional && other.awake().is_ok());
        if stand_in { member.awake() } else { Ok(()) }
    }

    /// Fails with [`ErrorKind::NoStore`] if the mirror is yet to be created.
    async fn refuse_new<T>(&self, answers: &[Result<T>]) -> Result<()> {
        if self.memo().exists {
            return Ok(());
        }
        if self.is_new(answers).await {
            return Err(self.no_store());
        }
        if answers.iter().all(|answer| !answer.as_ref().is_err_and(Error::is_retryable)) {
            self.memo().exists = true;
        }
        Ok(())
    }

    fn no_store(&self) -> Error {
        Error::new(ErrorKind::NoStore, "the store does not exist; check the paths, and that their drives are mounted")
            .with_store(self.describe())
    }

    /// Applies a write or a deletion to the sides, if all that are required are fit for it.
    async fn change<'a, F>(&'a self, key: &Key, apply: impl Fn(&'a Member) -> F) -> Result<()>
    where
        F: Future<Output = Result<()>>,
    {
        if is_note(key) {
            return Err(Error::new(ErrorKind::Invalid, "this name is the mirror's own; use another").with_key(key));
        }
        let checks = join_all(self.members.iter().map(Member::check)).await;
        self.refuse_new(&checks).await?;
        let mut fit = Vec::new();
        for (member, check) in self.members.iter().zip(checks) {
            check.map(|()| fit.push(member)).or_else(|error| member.insist(error))?;
        }
        self.prepare_to_write(key).await?;
        let _shared = self.changes.read().await;
        let changes: Vec<_> = fit.iter().copied().map(apply).collect();
        let results = join_all(changes).await;
        fit.iter().zip(results).try_for_each(|(member, result)| result.or_else(|error| member.insist(error)))
    }
}

impl fmt::Debug for Mirror {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let sides: Vec<_> = self.members.iter().map(|member| &member.side).collect();
        f.debug_struct("Mirror").field("require", &self.require).field("sides", &sides).finish_non_exhaustive()
    }
}

#[async_trait]
impl Adapter for Mirror {
    async fn list(&self, prefix: &Prefix) -> Result<Vec<Entry>> {
        if *prefix != Prefix::marks() {
            return Ok(self.list_and_catch_up(prefix).await?.0);
        }
        // Marks belong to each side's own layers, so one that shows is an error and is never copied.
        self.accept(&self.check_sides(true).await?, true).await?;
        Ok(Vec::new())
    }

    async fn read(&self, key: &Key) -> Result<Bytes> {
        self.fetch(key).await
    }

    async fn write(&self, key: &Key, bytes: Bytes) -> Result<()> {
        self.change(key, |member| member.write(key, bytes.clone())).await
    }

    /// A backup that misses a plain deletion brings the key back; [`retire`](Self::retire) lasts.
    async fn delete(&self, key: &Key) -> Result<()> {
        self.change(key, |member| member.call(member.store().delete(key))).await
    }

    fn describe(&self) -> String {
        let describe = |member: &Member| format!("{}: {}", member.side.name, member.store().describe());
        format!("mirror ({})", self.members.iter().map(describe).collect::<Vec<_>>().join(", "))
    }

    /// Creates the sides only if all are new, since one that is missing may be an unmounted drive.
    async fn create(&self) -> Result<()> {
        let checks = self.check_sides(true).await?;
        let new = self.is_new(&checks).await;
        for (member, check) in self.members.iter().zip(checks) {
            let result = match check {
                Err(_) if new => member.call(member.store().create()).await,
                check => check,
            };
            match result {
                // Why it could not be created says more than that it is missing.
                Err(error) if new && !member.optional => return Err(error),
                Err(error) => member.insist(error)?,
                Ok(()) => {}
            }
        }
        self.memo().exists = true;
        Ok(())
    }

    async fn retire(&self, old: &[Key], replacement: &Key) -> Result<()> {
        self.retire_everywhere(old, replacement).await
    }

    /// Drops cached copies. Reading has already passed over every copy that does not match its name.
    async fn reject(&self, key: &Key) -> bool {
        join_all(self.members.iter().map(|member| member.store().reject(key))).await;
        false
    }

    fn sides(&self) -> Vec<Side> {
        let copies = |Member { side, .. }: &Member| match &side.store.sides()[..] {
            [] => vec![side.clone()],
            [only] => vec![Side::new(&side.name, only.store.clone())],
            several => {
                let nested = |inner: &Side| Side::new(format!("{}/{}", side.name, inner.name), inner.store.clone());
                several.iter().map(nested).collect()
            }
        };
        self.members.iter().flat_map(copies).collect()
    }

    async fn strays(&self) -> Result<Vec<Stray>> {
        let answers = join_all(self.members.iter().map(|member| member.call(member.store().strays()))).await;
        self.accept(&answers, true).await?;
        let names: BTreeSet<_> = answers.into_iter().flatten().flatten().map(|stray| stray.name).collect();
        Ok(names.into_iter().map(Stray::new).collect())
    }

    async fn read_stray(&self, stray: &Stray, key: &Key) -> Result<Bytes> {
        let mut best = Err(Error::new(ErrorKind::NotFound, format!("there is no file {}", stray.name)));
        for member in self.members.iter() {
            match member.call(member.store().read_stray(stray, key)).await {
                Ok(bytes) if key.accepts(&bytes) => return Ok(bytes),
                Err(error) if is_misconfigured(&error) => return Err(error),
                Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NoStore) => {}
                other => best = best.or(other),
            }
        }
        best
    }
}
