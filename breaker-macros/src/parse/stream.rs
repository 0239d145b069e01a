//! `stream`: where the stream stands in a function's return type.

use syn::visit_mut::{self, VisitMut};
use syn::{AssocType, Type};

use super::{Function, ReturnedFuture, peel};

#[derive(Clone)]
pub(crate) struct ReturnedStream {
    /// The return type, or what the returned future gives.
    pub(crate) ty: Type,
    pub(crate) in_result: bool,
    /// The type of an item, if the stream is an `impl Stream`. Otherwise it is boxed.
    pub(crate) opaque_item: Option<Type>,
    /// The function is not async, so its call begins when the stream is first polled.
    pub(crate) is_lazy: bool,
}

impl Function {
    /// Takes the function for one that returns a stream. A plain one is then treated as if that were a future.
    pub(crate) fn expect_stream(&mut self) {
        // `Box::pin(...)` at the end is no sign of a future here.
        self.returned_future.take_if(|future| !future.is_named());
        let Some(ty) = self.output().cloned() else { return };
        let in_result = matches!(peel(&ty), Type::Path(path)
            if path.path.segments.last().is_some_and(|last| last.ident.to_string().ends_with("Result")));
        let mut item = OpaqueItem::default();
        item.visit_type_mut(&mut ty.clone());
        let is_lazy = !self.is_async();
        if let Some(body) = self.body.as_ref().filter(|_| is_lazy) {
            self.returned_future = Some(ReturnedFuture::of_stream(&ty, body));
        }
        self.returned_stream =
            Some(ReturnedStream { ty, in_result, opaque_item: item.found, is_lazy });
    }
}

#[derive(Default)]
struct OpaqueItem {
    is_inside: bool,
    found: Option<Type>,
}

impl VisitMut for OpaqueItem {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        if let (Type::ImplTrait(_), false) = (&ty, self.is_inside) {
            (self.is_inside, self.found) = (true, Some(syn::parse_quote!(_)));
        }
        visit_mut::visit_type_mut(self, ty);
    }

    fn visit_assoc_type_mut(&mut self, assoc: &mut AssocType) {
        if self.is_inside && assoc.ident == "Item" {
            self.found = Some(assoc.ty.clone());
        }
    }
}
