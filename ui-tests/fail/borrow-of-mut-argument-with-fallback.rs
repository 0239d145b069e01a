use breaker::circuit_breaker;

#[circuit_breaker(fallback = |_, _| Err(String::new()))]
fn find<'a>(items: &'a mut [u8], wanted: &u8) -> Result<&'a mut u8, String> {
    items.iter_mut().find(|item| *item == wanted).ok_or_else(String::new)
}

fn main() {}
