#![allow(dead_code, clippy::unused_self, clippy::unnecessary_wraps)]

use breaker::testing::isolate;
use breaker::{State, circuit_breaker};
use support::{Fault, assert_contains};

macro_rules! get {
    ($($arguments:tt)*) => {
        #[circuit_breaker($($arguments)*)]
        fn get(&self) -> Result<(), Fault> {
            Err(Fault::NotFound)
        }
    };
}

fn names_in(group: &str) -> Vec<String> {
    let commands = breaker::registry().commands();
    commands
        .iter()
        .filter(|each| each.group() == group)
        .map(|each| each.name().to_owned())
        .collect()
}

#[circuit_breaker]
fn r#free() -> Result<(), Fault> {
    Ok(())
}

struct Plain;
struct Generic<T>(T);

impl Plain {
    get!();

    #[circuit_breaker]
    async fn new() -> Result<Self, Fault> {
        Ok(Self)
    }
}

impl<T> Generic<T> {
    get!();
}

#[test]
fn the_group_is_the_type_or_else_the_module() {
    assert_eq!(names_in("attributes::names"), ["free"]);
    assert_eq!(names_in("attributes::names::Plain"), ["get", "new"]);
    assert_eq!(names_in("attributes::names::Generic"), ["get"]);
    let command = breaker::registry().get("attributes::names::Plain", "get").unwrap();
    assert_eq!(command.settings()["pool"].value, "attributes::names::Plain".into());
}

struct A;
struct B;
struct Both;

impl A {
    get!(group = "collide", consecutive_failures = 1);
}

impl B {
    get!(group = "collide");
}

mod twin {
    use super::{Fault, circuit_breaker};
    struct B;
    impl B {
        get!(group = "collide");
    }
}

trait Left {
    fn get(&self) -> Result<(), Fault>;
}

trait Right {
    fn get(&self) -> Result<(), Fault>;
}

impl Left for Both {
    get!();
}

impl Right for Both {
    get!();
}

#[test]
fn default_names_that_collide_are_told_apart() {
    let _isolation = isolate();
    assert_eq!(
        names_in("collide"),
        ["A::get", "attributes::names::B::get", "attributes::names::twin::B::get"]
    );
    assert_eq!(
        names_in("attributes::names::Both"),
        ["<Both as Left>::get", "<Both as Right>::get"]
    );
    A.get().unwrap_err();
    assert_eq!(breaker::registry().get("collide", "A::get").unwrap().state(), State::Open);
    assert_eq!(B.get(), Err(Fault::NotFound));
}

struct First;
struct Second;
struct Bystander;

impl First {
    get!(group = "shared", command = "get", consecutive_failures = 2);
}

impl Second {
    get!(group = "shared", command = "get", consecutive_failures = 5, open_ms = 77);
}

impl Bystander {
    get!(group = "shared");
}

#[test]
fn only_a_spelt_out_name_is_shared_and_conflicts_are_reported() {
    let _isolation = isolate();
    assert_eq!(names_in("shared"), ["Bystander::get", "get"]);
    assert!(First.get().is_err() && Second.get().is_err());
    let command = breaker::registry().get("shared", "get").unwrap();
    assert_eq!(command.state(), State::Open);
    assert_contains!(command.settings(), "open_ms = 77");
    assert_contains!(
        command.settings().conflicts().join("\n"),
        "`consecutive_failures` to 5",
        "2 holds"
    );
}
