fn protect(app: axum::Router) -> Result<axum::Router, breaker::SettingsError> {
    let command = breaker::Command::builder("http", "in").max_concurrent("auto").timeout_ms(5000).build()?;
    Ok(app.layer(breaker::http::ServerLayer::new(command)))
}
