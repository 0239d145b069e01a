//! Which arguments each attribute takes, and in what form.

use crate::settings::{ARGUMENTS, IN_CODE};
use crate::spec::{Attribute, Form, Spec};

impl Attribute {
    pub(super) fn specs(self) -> impl Iterator<Item = &'static Spec> {
        Spec::all().filter(move |spec| spec.taken_by.contains(&self))
    }
}

impl Spec {
    pub(super) fn all() -> impl Iterator<Item = &'static Self> {
        IN_CODE.iter().chain(ARGUMENTS).filter(|spec| !spec.taken_by.is_empty())
    }

    /// The name as it is written.
    pub(crate) fn word(&self) -> &'static str {
        self.name.split_once('.').map_or(self.name, |(_, word)| word)
    }

    /// The argument in whose list it can stand.
    pub(crate) fn section(&self) -> Option<&'static str> {
        let holds_it =
            |spec: &&Self| matches!(spec.form, Form::Nested(list) if self.taken_by.contains(&list));
        IN_CODE.iter().find(holds_it).map(|spec| spec.name)
    }
}
