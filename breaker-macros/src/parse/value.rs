//! The value of one argument.

use proc_macro2::{Span, TokenTree};
use quote::ToTokens;
use syn::parse::ParseStream;
use syn::spanned::Spanned;
use syn::{
    Error, Expr, ExprClosure, ExprLit, ExprPath, Ident, Lit, Pat, Path, Result, Token, UnOp,
};

use super::per_call::PER_CALL;
use super::{find_ident, is_capitalised, plain_binding};
use crate::spec::{Form, Spec};

#[derive(Clone)]
pub(crate) enum Value {
    Off(Span),
    Flag(bool),
    /// A number, a name or an expression over the arguments.
    Expr(Expr),
    /// The value of a setting, which each call works out from its arguments.
    OfCall(Expr),
    Closure(ExprClosure),
    List(Span, Vec<Expr>),
    Choice(String),
    Function(ExprPath),
    Pattern(Pat, Option<Expr>),
    Crate(Path),
}

/// Looks through the invisible groups that `macro_rules!` puts around its fragments.
fn ungroup(mut expr: Expr) -> Expr {
    while let Expr::Group(group) = expr {
        expr = *group.expr;
    }
    expr
}

pub(crate) fn literal_number(expr: &Expr) -> Option<f64> {
    match expr {
        Expr::Lit(ExprLit { lit: Lit::Int(number), .. }) => number.base10_parse().ok(),
        Expr::Lit(ExprLit { lit: Lit::Float(number), .. }) => number.base10_parse().ok(),
        Expr::Unary(unary) if matches!(unary.op, UnOp::Neg(_)) => {
            literal_number(&unary.expr).map(|n| -n)
        }
        _ => None,
    }
}

impl Spec {
    fn rule(&self) -> String {
        let name = self.word();
        match self.form {
            Form::Number | Form::NumberOrList if name.ends_with("_ms") => {
                format!("`{name}` takes a number of milliseconds, as in `{name} = 250`")
            }
            Form::Number | Form::NumberOrList => {
                format!("`{name}` takes a number, as in `{name} = 1`")
            }
            Form::NumberOrAuto => format!("`{name}` takes a number or `auto`, as in `{name} = 10`"),
            Form::Flag => format!("`{name}` takes `true` or `false`, or stands alone for `true`"),
            Form::Name => {
                format!("`{name}` takes a string that is not empty, as in `{name} = \"users\"`")
            }
            Form::Choice(choices) => {
                let (others, last) = choices.split_at(choices.len() - 1);
                format!("`{name}` takes \"{}\" or \"{}\"", others.join("\", \""), last.concat())
            }
            Form::Function => {
                format!("`{name}` takes the name of a function, as in `{name} = \"my_function\"`")
            }
            Form::FunctionOrClosure => {
                format!(
                    "`{name}` takes a closure or the name of a function, as in `{name} = \"my_function\"`"
                )
            }
            Form::Pattern => {
                format!(
                    "`{name}` takes a pattern or a closure, as in `{name} = Kind::Variant` or `{name} = |x| x.test()`"
                )
            }
            Form::Expression if name == "fallback_to" => {
                "`fallback_to` takes a value or a closure, as in `fallback_to = Offline`".to_owned()
            }
            Form::Expression => {
                format!(
                    "`{name}` takes an expression over the arguments, without quotes, as in `{name} = id`"
                )
            }
            Form::Nested(_) if name == "hedge" => {
                "`hedge` takes a list, as in `hedge(after_ms = 50)`".to_owned()
            }
            Form::Nested(_) if name == "stale" => {
                "`stale` takes a list, as in `stale(for_ms = 60_000)`".to_owned()
            }
            Form::Nested(_) => "`retry` takes a list, as in `retry(max_attempts = 3)`".to_owned(),
            Form::Crate => {
                "`crate` takes the path of the breaker crate, as in `crate = ::my_breaker`"
                    .to_owned()
            }
        }
    }

    pub(super) fn misused(&self, at: impl ToTokens) -> Error {
        Error::new_spanned(at, self.rule())
    }

    /// Reads what follows the argument's `name`, up to the next comma.
    pub(super) fn parse_value(&self, name: &Ident, input: ParseStream) -> Result<Value> {
        if input.is_empty() || input.peek(Token![,]) {
            return match self.form {
                Form::Flag | Form::Nested(_) => Ok(Value::Flag(true)),
                _ => Err(self.misused(name)),
            };
        }
        input.parse::<Token![=]>().map_err(|_| self.misused(name))?;
        let first = input.fork().parse::<TokenTree>().map_err(|_| self.misused(name))?;
        if let Some(off) = parse_off(input) {
            return match self.form {
                Form::Choice(_) if self.setting.is_some() => Ok(Value::Off(off.span())),
                Form::Name | Form::Choice(_) | Form::Crate => Err(self.misused(off)),
                Form::Flag => Ok(Value::Flag(false)),
                _ => Ok(Value::Off(off.span())),
            };
        }
        if self.form == Form::Pattern && !is_closure(input) {
            let value = parse_pattern(input).map_err(|_| self.misused(first))?;
            return self.tells_values_apart(value);
        }
        let expr = ungroup(input.parse().map_err(|_| self.misused(first))?);
        let may_be_variable = matches!(expr, Expr::Path(_) | Expr::Field(_) | Expr::MethodCall(_));
        self.value_of(&expr)?.ok_or_else(|| match self.setting.is_some() && may_be_variable {
            true => Error::new_spanned(
                &expr,
                format!("{}; change it at run time with `Command::configure`", self.rule()),
            ),
            false => self.misused(&expr),
        })
    }

    fn value_of(&self, expr: &Expr) -> Result<Option<Value>> {
        let text = match expr {
            Expr::Lit(ExprLit { lit: Lit::Str(text), .. }) => Some(text),
            _ => None,
        };
        let is_constant = |path: &ExprPath| {
            path.path
                .segments
                .last()
                .is_some_and(|last| last.ident.to_string().starts_with(char::is_uppercase))
        };
        let value = match (self.form, expr) {
            (Form::NumberOrList, Expr::Array(list)) => {
                let numbers = list.elems.iter().map(|each| self.number(&ungroup(each.clone())));
                Some(Value::List(list.span(), numbers.collect::<Result<_>>()?))
            }
            (Form::NumberOrAuto, _)
                if ["auto", "\"auto\""].contains(&&*expr.to_token_stream().to_string()) =>
            {
                Some(Value::Choice("auto".to_owned()))
            }
            (Form::Number | Form::NumberOrList | Form::NumberOrAuto, _) => {
                Some(Value::Expr(self.number(expr)?))
            }
            (Form::Flag, Expr::Lit(ExprLit { lit: Lit::Bool(flag), .. })) => {
                Some(Value::Flag(flag.value))
            }
            (Form::Name, Expr::Macro(_)) => Some(Value::Expr(expr.clone())),
            (Form::Name, Expr::Path(path)) if is_constant(path) => {
                Some(Value::Expr(self.without_self(expr)?))
            }
            (Form::Name, _) => text
                .filter(|text| (1..=512).contains(&text.value().len()))
                .map(|_| Value::Expr(expr.clone())),
            (Form::Choice(choices), _) => text
                .map(syn::LitStr::value)
                .filter(|text| choices.contains(&text.as_str()))
                .map(Value::Choice),
            (Form::FunctionOrClosure | Form::Pattern, Expr::Closure(closure)) => {
                Some(Value::Closure(closure.clone()))
            }
            (Form::Expression, Expr::Closure(closure)) if self.name == "fallback_to" => {
                Some(Value::Closure(closure.clone()))
            }
            (Form::Function | Form::FunctionOrClosure, Expr::Path(path)) => {
                Some(Value::Function(path.clone()))
            }
            (Form::Function | Form::FunctionOrClosure, _) => {
                text.and_then(|text| text.parse().ok()).map(Value::Function)
            }
            (Form::Expression, _) if text.is_none() => Some(Value::Expr(expr.clone())),
            (Form::Crate, Expr::Path(path)) => Some(Value::Crate(path.path.clone())),
            (Form::Crate, _) => {
                text.and_then(|text| text.parse_with(Path::parse_mod_style).ok()).map(Value::Crate)
            }
            _ => None,
        };
        if let (Some(Value::Function(path)), "health_check") = (&value, self.name) {
            self.without_self(path)?;
        }
        Ok(value)
    }

    /// A function's name in place of a pattern would bind, and match everything.
    fn tells_values_apart(&self, value: Value) -> Result<Value> {
        match &value {
            Value::Pattern(Pat::Ident(bare), None)
                if bare.subpat.is_none()
                    && bare.ident.to_string().starts_with(char::is_lowercase) =>
            {
                let (name, word) = (self.name, &bare.ident);
                let message = format!(
                    "as a pattern, `{word}` matches everything; write `{name} = x if {word}(x)` to call a function, or `{name} = _`"
                );
                Err(Error::new(word.span(), message))
            }
            _ => Ok(value),
        }
    }

    fn number(&self, expr: &Expr) -> Result<Expr> {
        const SUFFIXES: &str = " u8 u16 u32 u64 u128 usize i8 i16 i32 i64 i128 isize f32 f64";
        let known = |suffix: &str| SUFFIXES.split(' ').any(|known| known == suffix);
        match expr {
            Expr::Lit(literal) if literal_number(expr).is_some() && known(literal.lit.suffix()) => {
                Ok(expr.clone())
            }
            Expr::Lit(_) | Expr::Array(_) | Expr::Closure(_) | Expr::Tuple(_) => {
                Err(self.misused(expr))
            }
            _ if PER_CALL.contains(&self.name) => Ok(expr.clone()),
            _ => self.without_self(expr),
        }
    }

    pub(super) fn without_self<T: ToTokens + Clone>(&self, value: &T) -> Result<T> {
        match find_ident(value.to_token_stream(), &|ident| ident == "Self") {
            None => Ok(value.clone()),
            Some(found) => Err(Error::new(
                found.span(),
                format!(
                    "`{}` cannot use `Self`, because it is read before any call; write the type's name",
                    self.word()
                ),
            )),
        }
    }
}

fn parse_off(input: ParseStream) -> Option<Ident> {
    let ahead = input.fork();
    let alone = ahead.parse::<Ident>().is_ok_and(|word| word == "off")
        && (ahead.is_empty() || ahead.peek(Token![,]));
    alone.then(|| input.parse().ok()).flatten()
}

/// `|e| test(e)` is a pattern too, of two alternatives, but one that would match everything.
fn is_closure(input: ParseStream) -> bool {
    let Ok(closure) = input.fork().parse::<ExprClosure>() else { return false };
    let binds_anything = match closure.inputs.first() {
        Some(Pat::Reference(inner)) => plain_binding(&inner.pat).is_some(),
        Some(Pat::Wild(_)) => true,
        Some(Pat::Ident(name)) => !is_capitalised(name) && name.subpat.is_none(),
        _ => false,
    };
    binds_anything || parse_pattern(&input.fork()).is_err()
}

fn parse_pattern(input: ParseStream) -> Result<Value> {
    let pattern = Pat::parse_multi_with_leading_vert(input)?;
    let guard = input.parse::<Option<Token![if]>>()?.map(|_| input.parse()).transpose()?;
    if input.is_empty() || input.peek(Token![,]) {
        Ok(Value::Pattern(pattern, guard))
    } else {
        Err(input.error("more follows the pattern"))
    }
}
