//! The read-only HTTP server. No client can hold up another for long, or measurement at all.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use http_body_util::Full;
use hyper::body::{Bytes, Incoming};
use hyper::header::{self, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, Request, StatusCode};
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Mutex, Semaphore};
use tokio::task::{JoinError, JoinHandle};

use super::metrics;
use super::routes::{self, Answer, Monitor, Query};

const MAX_CONNECTIONS: usize = 64;
const MAX_REQUEST_BYTES: usize = 16 * 1024;
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(30);
/// After a page, the next waits this many times as long as it took: a quarter of a core at most.
const PAGE_REST: u32 = 3;
/// A scrape is served again for this many times as long as it took, up to a limit.
const SCRAPE_REUSE: (u32, Duration) = (10, Duration::from_secs(2));

type Route = fn(&dyn Monitor, &Query) -> Result<Answer, Answer>;
type Response = hyper::Response<Full<Bytes>>;

struct Server {
    monitor: Arc<dyn Monitor>,
    /// One answer is rendered at a time, so that clients can take at most one core.
    rendering: Arc<Semaphore>,
    /// Pages solve models, so they queue apart from scrapes.
    drawing: Arc<Semaphore>,
    /// The last scrape, and until when a request that comes gets that same one.
    last_scrape: Mutex<Option<(Bytes, Instant)>>,
}

/// Answers requests for as long as it is polled.
pub(crate) async fn serve(listener: TcpListener, monitor: Arc<dyn Monitor>) -> Infallible {
    let [rendering, drawing] = [1, 1].map(|turns| Arc::new(Semaphore::new(turns)));
    let server = Arc::new(Server { monitor, rendering, drawing, last_scrape: Mutex::default() });
    let mut connections = VecDeque::<JoinHandle<()>>::new();
    loop {
        let stream = match listener.accept().await {
            Ok((stream, _)) => stream,
            Err(error) => {
                tracing::warn!("cannot accept a connection: {error}");
                tokio::time::sleep(Duration::from_secs(1)).await;
                continue;
            }
        };
        // The oldest makes room. Refusing the newest would let idle clients lock Prometheus out.
        connections.retain(|connection| !connection.is_finished());
        if connections.len() == MAX_CONNECTIONS
            && let Some(oldest) = connections.pop_front()
        {
            oldest.abort();
        }
        connections.push_back(tokio::spawn(Arc::clone(&server).converse(stream)));
        tokio::task::yield_now().await;
    }
}

impl Server {
    async fn converse(self: Arc<Self>, stream: TcpStream) {
        let service =
            service_fn(|request| async { Ok::<_, Infallible>(self.answer(request).await) });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(REQUEST_TIMEOUT)
            .max_header_size(MAX_REQUEST_BYTES)
            .half_close(true)
            .keep_alive(false)
            .serve_connection(TokioIo::new(stream), service);
        if let Ok(Err(error)) = tokio::time::timeout(CONNECTION_TIMEOUT, connection).await {
            tracing::debug!("an HTTP connection failed: {error}");
        }
    }

    async fn answer(&self, request: Request<Incoming>) -> Response {
        if !matches!(*request.method(), Method::GET | Method::HEAD) {
            let mut response =
                plain(StatusCode::METHOD_NOT_ALLOWED, "only GET and HEAD are served");
            response.headers_mut().insert(header::ALLOW, HeaderValue::from_static("GET, HEAD"));
            return response;
        }
        let query = Query(request.uri().query().unwrap_or_default().to_owned());
        match request.uri().path() {
            "/" => self.draw(query).await,
            "/metrics" => self.scrape().await,
            "/admit" => self.render(routes::admission, query).await,
            "/api/v1/links" => self.render(routes::links, query).await,
            "/api/v1/incidents" => self.render(routes::incidents, query).await,
            "/api/v1/model" => self.render(routes::model, query).await,
            "/healthz" => match self.monitor.stall() {
                None => plain(StatusCode::OK, "ok"),
                Some(cause) => plain(StatusCode::SERVICE_UNAVAILABLE, cause),
            },
            _ => plain(
                StatusCode::NOT_FOUND,
                "there is no such page; try /, /metrics, /api/v1/links, /api/v1/incidents, /admit or /healthz",
            ),
        }
    }

    /// Clients that come together share one scrape, so that many cost no more time or memory than one.
    async fn scrape(&self) -> Response {
        let asked = Instant::now();
        let mut last = self.last_scrape.lock().await;
        let text = match last.take().filter(|(_, until)| asked < *until) {
            Some(kept) => &last.insert(kept).0,
            None => {
                let (monitor, started) = (Arc::clone(&self.monitor), Instant::now());
                let text =
                    match tokio::task::spawn_blocking(move || metrics::render(&monitor.snapshot()))
                        .await
                    {
                        Ok(text) => text,
                        Err(error) => return failed(error),
                    };
                let until = started + (SCRAPE_REUSE.0 * started.elapsed()).min(SCRAPE_REUSE.1);
                &last.insert((text.into(), until)).0
            }
        };
        respond(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text.clone())
    }

    /// Answers a question, off the thread that accepts connections and signals.
    async fn render(&self, route: Route, query: Query) -> Response {
        let turn = Arc::clone(&self.rendering).acquire_owned().await;
        let monitor = Arc::clone(&self.monitor);
        let rendered = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            send(route(&*monitor, &query).unwrap_or_else(|refusal| refusal))
        });
        rendered.await.unwrap_or_else(failed)
    }

    async fn draw(&self, query: Query) -> Response {
        let turn = Arc::clone(&self.drawing).acquire_owned().await;
        let monitor = Arc::clone(&self.monitor);
        let drawn = tokio::task::spawn_blocking(move || {
            let started = Instant::now();
            let response = send(routes::status_page(&*monitor, &query));
            let rest = PAGE_REST * started.elapsed();
            tokio::spawn(async move {
                tokio::time::sleep(rest).await;
                drop(turn);
            });
            response
        });
        drawn.await.unwrap_or_else(failed)
    }
}

fn failed(_: JoinError) -> Response {
    plain(StatusCode::INTERNAL_SERVER_ERROR, "internal error; see the log")
}

fn send(Answer { status, content_type, body }: Answer) -> Response {
    respond(status, content_type, body)
}

fn plain(status: StatusCode, line: &str) -> Response {
    respond(status, "text/plain; charset=utf-8", format!("{line}\n"))
}

fn respond(status: StatusCode, content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    *response.status_mut() = status;
    let headers = [
        (header::CONTENT_TYPE, content_type),
        (header::CACHE_CONTROL, "no-store"),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; style-src 'unsafe-inline'"),
    ];
    response
        .headers_mut()
        .extend(headers.map(|(name, text)| (name, HeaderValue::from_static(text))));
    response
}
