//! Reading from the first side with a good copy, and mending the damaged copies met on the way.

use melda_adapter::{Bytes, Error, ErrorKind, Key, Result, read_verified};

use crate::Mirror;
use crate::member::{Member, is_misconfigured};

impl Mirror {
    pub(crate) async fn fetch(&self, key: &Key) -> Result<Bytes> {
        let mut failures = Vec::new();
        for member in self.members.iter() {
            let read = async {
                self.worth_asking(member)?;
                member.call(read_verified(member.store(), key)).await
            };
            match read.await {
                Ok(bytes) => return self.mend(key, &bytes, failures).await.map(|()| bytes),
                Err(error) if is_misconfigured(&error) => return Err(error),
                Err(error) => failures.push((member, error)),
            }
        }
        self.memo().readable.remove(key);
        let weight = |(member, error): &(&Member, Error)| match error.kind() {
            ErrorKind::NotFound => 2,
            ErrorKind::Damaged => 3,
            ErrorKind::NoStore => 1,
            // A backup that is away must not hide that the key is gone, or nobody would list again.
            _ if member.optional => 0,
            _ => 4,
        };
        Err(failures.into_iter().rev().max_by_key(weight).map_or_else(|| Error::not_found(key), |(_, error)| error))
    }

    /// As [`fetch`](Self::fetch), for the mirror's own work, which can do without any one key.
    pub(crate) async fn try_fetch(&self, key: &Key) -> Result<Option<Bytes>> {
        match self.fetch(key).await {
            Ok(bytes) => Ok(Some(bytes)),
            Err(error) if is_misconfigured(&error) => Err(error),
            Err(_) => Ok(None),
        }
    }

    async fn mend(&self, key: &Key, bytes: &Bytes, failures: Vec<(&Member, Error)>) -> Result<()> {
        for (member, error) in failures {
            match error.kind() {
                // The next listing copies it, unless it has just been compacted away there.
                ErrorKind::NotFound if member.optional => {}
                ErrorKind::NotFound => member.set_compared(false),
                ErrorKind::Damaged => restore(member, key, bytes).await.or_else(|error| member.excuse(error))?,
                _ => member.excuse(error)?,
            }
        }
        Ok(())
    }
}

async fn restore(member: &Member, key: &Key, bytes: &Bytes) -> Result<()> {
    // A side that lacks a layer looks damaged too.
    member.check_again().await?;
    member.write(key, bytes.clone()).await?;
    tracing::warn!("{key} was damaged on the mirror's side `{}`, and was restored from another", member.side.name);
    Ok(())
}
