//! A program with three copies of breaker. `released` names them.

#[old::circuit_breaker(crate = ::old)]
fn first() -> Result<u8, String> {
    Ok(1)
}

#[new::circuit_breaker(crate = ::new)]
fn second() -> Result<u8, String> {
    Ok(first()? + 1)
}

#[twin::circuit_breaker(crate = ::twin)]
fn third() -> Result<u8, String> {
    Ok(second()? + 1)
}

macro_rules! names {
    ($copy:ident) => {
        $copy::registry().commands().iter().map(|each| each.name().to_owned()).collect::<Vec<_>>()
    };
}

fn main() {
    assert_eq!(third(), Ok(3));
    assert_eq!([names!(old), names!(new), names!(twin)], [["first"], ["second"], ["third"]]);
    println!("each copy has its own commands");
}
