//! The variables that a pattern binds.

use syn::visit_mut::{self, VisitMut};
use syn::{Pat, PatIdent};

/// In the order in which they are declared.
pub(crate) fn bindings(pattern: &Pat) -> Vec<PatIdent> {
    struct Found(Vec<PatIdent>);
    impl VisitMut for Found {
        fn visit_pat_ident_mut(&mut self, binding: &mut PatIdent) {
            if self.0.iter().all(|found| found.ident != binding.ident) {
                self.0.push(PatIdent { subpat: None, ..binding.clone() });
            }
            visit_mut::visit_pat_ident_mut(self, binding);
        }
    }
    let mut found = Found(Vec::new());
    found.visit_pat_mut(&mut pattern.clone());
    found.0
}

/// A name with a capital may be a unit struct or a constant, and no variable at all.
pub(crate) fn is_capitalised(binding: &PatIdent) -> bool {
    binding.ident.to_string().starts_with(char::is_uppercase)
}

/// A pattern that is only a name.
pub(crate) fn lone_name(pattern: &Pat) -> Option<&PatIdent> {
    let Pat::Ident(binding) = pattern else { return None };
    (binding.by_ref.is_none() && binding.subpat.is_none()).then_some(binding)
}

/// A pattern that is only a variable, and one that our code can use without raising a lint.
pub(crate) fn plain_binding(pattern: &Pat) -> Option<&PatIdent> {
    lone_name(pattern)
        .filter(|binding| !is_capitalised(binding) && !binding.ident.to_string().starts_with('_'))
}
