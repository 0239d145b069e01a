//! Settings whose value is an expression over the function's arguments.

use quote::ToTokens;
use syn::visit_mut::{self, VisitMut};
use syn::{Error, Expr, ExprPath, FnArg, Ident, PatIdent, Result};

use super::{Arguments, Function, Value, bindings};

pub(super) const PER_CALL: [&str; 4] =
    ["timeout_ms", "total_timeout_ms", "max_attempts", "delay_ms"];

impl Arguments {
    /// Parts the values that each call brings from the constants.
    pub(crate) fn find_values_of_calls(&mut self, function: &Function) -> Result<()> {
        let mut names = vec!["self".to_owned()];
        for input in &function.sig.inputs {
            if let FnArg::Typed(parameter) = input {
                names.extend(bindings(&parameter.pat).iter().map(|bound| bound.ident.to_string()));
            }
        }
        // A default of the `impl` block that reads `self` is meant for its methods.
        self.all.retain(|argument| {
            let reads_self =
                matches!(&argument.value, Value::Expr(expr) if named(expr, &names[..1]).is_some());
            !(argument.inherited
                && argument.spec.setting.is_some()
                && reads_self
                && function.receiver().is_none())
        });
        for argument in self.all.iter_mut().filter(|argument| argument.spec.setting.is_some()) {
            let (spec, each) = match &argument.value {
                Value::Expr(expr) => (argument.spec, std::slice::from_ref(expr)),
                Value::List(_, each) => (argument.spec, &each[..]),
                _ => continue,
            };
            match (each.iter().find_map(|expr| named(expr, &names)), &argument.value) {
                (Some(_), Value::Expr(expr)) if PER_CALL.contains(&spec.name) => {
                    argument.value = Value::OfCall(expr.clone());
                }
                (Some(name), value) => {
                    let what = if let Value::List(..) = value {
                        "a list of timeouts".to_owned()
                    } else {
                        format!("`{}`", spec.word())
                    };
                    let message = format!(
                        "{what} is the same for all calls, so it cannot name `{name}`; write a constant, and change it at run time with `Command::configure`"
                    );
                    return Err(Error::new(name.span(), message));
                }
                (None, _) => each
                    .iter()
                    .try_for_each(|expr| spec.without_self(&expr.to_token_stream()).map(drop))?,
            }
        }
        Ok(())
    }

    pub(crate) fn values_of_calls(&self) -> impl Iterator<Item = (&'static str, &Expr)> {
        self.all.iter().filter_map(|argument| match &argument.value {
            Value::OfCall(expr) => Some((argument.spec.setting?, expr)),
            _ => None,
        })
    }
}

/// The first of `names` that `expr` uses as a variable. It errs on the side of no, so that no constant is taken for more.
fn named(expr: &Expr, names: &[String]) -> Option<Ident> {
    #[derive(Default)]
    struct Variables {
        used: Vec<Ident>,
        bound: Vec<Ident>,
    }
    impl VisitMut for Variables {
        fn visit_expr_path_mut(&mut self, path: &mut ExprPath) {
            self.used.extend(path.path.get_ident().cloned());
        }

        fn visit_pat_ident_mut(&mut self, pattern: &mut PatIdent) {
            self.bound.push(pattern.ident.clone());
            visit_mut::visit_pat_ident_mut(self, pattern);
        }
    }
    let mut variables = Variables::default();
    variables.visit_expr_mut(&mut expr.clone());
    let Variables { used, bound } = variables;
    used.into_iter().find(|name| names.contains(&name.to_string()) && !bound.contains(name))
}
