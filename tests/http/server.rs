//! A server that misbehaves as its path says.

use std::sync::{Arc, Mutex};

use support::eventually;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

pub struct Server {
    pub url: String,
    requests: Arc<Mutex<Vec<String>>>,
}

impl Server {
    pub async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let server = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            requests: Arc::default(),
        };
        let requests = Arc::clone(&server.requests);
        tokio::spawn(async move {
            while let Ok((mut socket, _)) = listener.accept().await {
                let requests = Arc::clone(&requests);
                tokio::spawn(async move {
                    let mut request = String::new();
                    let is_whole = |text: &str| {
                        let Some((head, body)) = text.split_once("\r\n\r\n") else { return false };
                        body.contains("payload")
                            || !head.contains("content-length: 7") && !head.contains("chunked")
                    };
                    while !is_whole(&request) {
                        let mut piece = Vec::new();
                        assert!(socket.read_buf(&mut piece).await.unwrap() > 0);
                        request += &String::from_utf8(piece).unwrap();
                    }
                    let path = request.split(' ').nth(1).unwrap()[1..].to_owned();
                    requests.lock().unwrap().push(request);
                    let _ = socket.write_all(answer(&path).as_bytes()).await;
                    if matches!(&*path, "hang" | "stall" | "stall503") {
                        let _ = socket.read_to_end(&mut Vec::new()).await;
                    }
                });
            }
        });
        server
    }

    pub fn at(&self, path: &str) -> String {
        format!("{}/{path}", self.url)
    }

    /// The requests since the last look, once there are `count`.
    pub async fn took(&self, count: usize) -> Vec<String> {
        eventually("the requests are in", async || self.requests.lock().unwrap().len() >= count)
            .await;
        let all = std::mem::take(&mut *self.requests.lock().unwrap());
        assert_eq!(all.len(), count, "{all:#?}");
        all
    }
}

fn answer(path: &str) -> String {
    let (status, header, length) = match path {
        "hang" | "reset" => return String::new(),
        "cut" | "stall" => ("200", "", 99),
        "stall503" => ("503", "", 99),
        "seconds" => ("429", "retry-after: 7\r\n", 4),
        "date" => (
            "503",
            "date: Sun, 06 Nov 1994 08:49:30 GMT\r\nretry-after: Sun, 06 Nov 1994 08:49:39 GMT\r\n",
            4,
        ),
        "forever" => ("503", "retry-after: 99999999999999999999999\r\n", 4),
        "loop" => ("302", "location: /loop\r\n", 4),
        status => (status, "", 4),
    };
    format!(
        "HTTP/1.1 {status} X\r\nconnection: close\r\n{header}content-length: {length}\r\n\r\nbody"
    )
}

/// A port that refuses connections for as long as the socket is held.
pub fn refusing() -> (tokio::net::TcpSocket, String) {
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    let url = format!("http://{}/", socket.local_addr().unwrap());
    (socket, url)
}
