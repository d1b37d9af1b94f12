//! The integers and byte strings that every stored structure is made of.

/// Why stored bytes cannot be what they claim to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Malformed(pub &'static str);

pub(crate) type Decoded<T> = Result<T, Malformed>;

/// Fails with `fault` unless `holds`.
pub(crate) fn require(holds: bool, fault: &'static str) -> Decoded<()> {
    if holds { Ok(()) } else { Err(Malformed(fault)) }
}

pub(crate) trait Put {
    /// Appends an unsigned LEB128 integer.
    fn put_uint(&mut self, value: u64);

    #[inline]
    fn put_count(&mut self, count: usize) {
        self.put_uint(count as u64);
    }

    /// Appends the length of `bytes`, then the bytes.
    fn put_bytes(&mut self, bytes: &[u8]);
}

impl Put for Vec<u8> {
    #[inline]
    fn put_uint(&mut self, mut value: u64) {
        while value >= 0x80 {
            self.push(value as u8 | 0x80);
            value >>= 7;
        }
        self.push(value as u8);
    }

    #[inline]
    fn put_bytes(&mut self, bytes: &[u8]) {
        self.put_count(bytes.len());
        self.extend_from_slice(bytes);
    }
}

/// Reads from the front of untrusted bytes.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a>(pub &'a [u8]);

const SHORT: Malformed = Malformed("it ends too early");

impl<'a> Reader<'a> {
    #[inline]
    pub fn byte(&mut self) -> Decoded<u8> {
        let (&first, rest) = self.0.split_first().ok_or(SHORT)?;
        self.0 = rest;
        Ok(first)
    }

    #[inline]
    pub fn take(&mut self, length: usize) -> Decoded<&'a [u8]> {
        let (taken, rest) = self.0.split_at_checked(length).ok_or(SHORT)?;
        self.0 = rest;
        Ok(taken)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Decoded<[u8; N]> {
        let (taken, rest) = self.0.split_first_chunk().ok_or(SHORT)?;
        self.0 = rest;
        Ok(*taken)
    }

    #[inline(always)]
    pub fn uint(&mut self) -> Decoded<u64> {
        let first = self.byte()?;
        if first < 0x80 { Ok(first.into()) } else { self.long_uint(first) }
    }

    fn long_uint(&mut self, first: u8) -> Decoded<u64> {
        let mut value = u64::from(first & 0x7f);
        for shift in (7..63).step_by(7) {
            let byte = self.byte()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return require(byte != 0, "an integer is padded").map(|()| value);
            }
        }
        Err(Malformed("an integer is too long"))
    }

    #[inline(always)]
    pub fn u32(&mut self) -> Decoded<u32> {
        u32::try_from(self.uint()?).map_err(|_| Malformed("an integer is too large"))
    }

    /// The length of a list whose items take at least a byte each, so that it is safe to reserve.
    pub fn count(&mut self, limit: usize) -> Decoded<usize> {
        let count = self.u32()? as usize;
        require(count <= limit && count <= self.0.len(), "a list is too long").map(|()| count)
    }

    #[inline]
    pub fn bytes(&mut self) -> Decoded<&'a [u8]> {
        let length = self.u32()?;
        self.take(length as usize)
    }

    pub fn text(&mut self) -> Decoded<&'a str> {
        str::from_utf8(self.bytes()?).map_err(|_| Malformed("text is not UTF-8"))
    }

    pub fn finish(self) -> Decoded<()> {
        require(self.0.is_empty(), "bytes follow its end")
    }
}
