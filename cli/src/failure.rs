//! Why a command stopped early.

use std::fmt::Display;

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// One line with the cause and the next step. It is escaped when it is printed.
    Message(String),
    /// The same, for arguments that do not go together.
    WrongCall(String),
    /// Nobody reads the output any more, which is not an error.
    ClosedPipe,
}

impl Failure {
    pub fn new(message: impl Display) -> Self {
        Self::Message(message.to_string())
    }
}

impl From<melda::Error> for Failure {
    fn from(error: melda::Error) -> Self {
        Self::new(error)
    }
}

impl From<melda_adapter::Error> for Failure {
    fn from(error: melda_adapter::Error) -> Self {
        Self::new(error)
    }
}
