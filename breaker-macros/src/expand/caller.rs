//! `#[track_caller]` on a plain `fn`.
//!
//! The body runs in a closure, which stable Rust cannot give that attribute. What can be kept is
//! the body's own `Location::caller()`.

use quote::{ToTokens, quote};
use syn::parse::Parser;
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Item, Macro, Token};

use super::{Private, code, regrouped};
use crate::parse::Function;

/// Makes the body see its caller, and returns the statement that reads who that is.
pub(super) fn forward(
    private: &Private,
    function: &mut Function,
) -> Option<proc_macro2::TokenStream> {
    let tracks = function.attrs.iter().any(|attr| attr.path().is_ident("track_caller"));
    let is_plain = !function.is_async();
    let body = function.body.as_mut().filter(|_| tracks && is_plain)?;
    let mut statements = Block::parse_within.parse2(body.stream()).ok()?;
    statements.iter_mut().for_each(|statement| Forward(private).visit_stmt_mut(statement));
    *body = regrouped(body, quote!(#(#statements)*));
    Some(code!(let __breaker_caller = #private::Location::caller();))
}

struct Forward<'a>(&'a Private);

impl VisitMut for Forward<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        match expr {
            // These have a caller of their own.
            Expr::Async(_) | Expr::Closure(_) | Expr::Const(_) => {}
            Expr::Call(call) if asks_for_the_caller(&call.func) => {
                let private = self.0;
                *expr = Expr::Verbatim(code!(#private::instead_of(#call, __breaker_caller)));
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_item_mut(&mut self, _: &mut Item) {}

    fn visit_macro_mut(&mut self, called: &mut Macro) {
        const PRINT_THEIR_SOURCE: [&str; 5] =
            ["assert", "dbg", "debug_assert", "ensure", "stringify"];
        let name =
            called.path.segments.last().map(|last| last.ident.to_string()).unwrap_or_default();
        let arguments = called.parse_body_with(Punctuated::<Expr, Token![,]>::parse_terminated);
        if let (Ok(mut arguments), false) = (arguments, PRINT_THEIR_SOURCE.contains(&name.as_str()))
        {
            arguments.iter_mut().for_each(|argument| self.visit_expr_mut(argument));
            called.tokens = arguments.into_token_stream();
        }
    }
}

fn asks_for_the_caller(function: &Expr) -> bool {
    let Expr::Path(path) = function else { return false };
    let names: Vec<_> =
        path.path.segments.iter().map(|segment| segment.ident.to_string()).collect();
    match &names[..] {
        [.., module, owner, name] => module == "panic" && owner == "Location" && name == "caller",
        [owner, name] => owner == "Location" && name == "caller",
        _ => false,
    }
}
