//! The crate denies all warnings, and an `expect` that is not met is one.

use breaker::circuit_breaker;
use breaker::testing::isolate;
use support::Fault;

#[allow(clippy::ptr_arg)]
fn spare(_: u8, _: &Vec<u8>, _: String, _: String, _: (u8, u8)) -> usize {
    0
}

macro_rules! attributed {
    ($name:ident, $($arguments:tt)*) => {
        #[circuit_breaker($($arguments)*)]
        async fn $name(
            #[allow(non_snake_case)] Loud: u8,
            #[expect(clippy::ptr_arg, reason = "a trait has it so")] list: &Vec<u8>,
            #[expect(unused_mut)] mut text: String,
            #[cfg_attr(test, expect(unused_variables))] unnamed: String,
            #[expect(unused_variables)] (used, unused): (u8, u8),
        ) -> Result<usize, Fault> {
            Ok(usize::from(Loud + used) + list.len() + text.len())
        }
    };
}

attributed!(plain,);
attributed!(retried, retry());
attributed!(covered, fallback = spare, cache);

#[tokio::test]
async fn a_parameters_lint_attributes_work() {
    let (_isolation, list, text) = (isolate(), vec![0], || "ab".to_owned());
    assert_eq!(plain(1, &list, text(), text(), (4, 0)).await, Ok(8));
    assert_eq!(retried(1, &list, text(), text(), (4, 0)).await, Ok(8));
    assert_eq!(covered(1, &list, text(), text(), (4, 0)).await, Ok(8));
}

#[test]
fn a_parameter_that_only_the_attribute_names_is_not_unused() {
    #[circuit_breaker(key = host, ignore = code if *code == *quiet, default_fallback = u8::default)]
    fn once(host: String, quiet: Box<u8>, code: u8) -> Result<u8, u8> {
        Err(format!("{code} from the host").len().try_into().unwrap())
    }
    #[circuit_breaker(key = host, retry())]
    fn retried(host: String) -> Result<u8, Fault> {
        Ok(1)
    }
    let _isolation = isolate();
    assert_eq!((once("a".into(), Box::new(15), 1), retried("a".into())), (Err(15), Ok(1)));
}
