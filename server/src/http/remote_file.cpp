#include "server/src/http/remote_file.hpp"

#include "io/src/name_lookup.hpp"

namespace nrs::server {
namespace {

using RemoteMethod = RemoteRequest::Method;

std::string name_request(RemoteMethod method, const RemoteUrl& url) {
  constexpr std::array kVerbs{"GET from", "HEAD at", "PUT to", "DELETE at"};
  return fmt::format("{} {}", kVerbs.at(static_cast<std::size_t>(method)), url.server.to_string());
}

// A 303 says where the result of a change is, and not where to make it.
bool is_to_follow(RemoteMethod method, int status) {
  if (status == 303) return method == RemoteMethod::kGet || method == RemoteMethod::kHead;
  return status == 301 || status == 302 || status == 307 || status == 308;
}

Result<RemoteResponse> only_success(RemoteMethod method, RemoteResponse response,
                                    bool lacks_credentials) {
  const int status = response.status;
  const bool is_change = method == RemoteMethod::kPut || method == RemoteMethod::kDelete;
  if (status == 200 || (is_change && (status == 201 || status == 204))) return response;
  const bool explains = lacks_credentials && (status == 401 || status == 403);
  return fail(
      status == 404 ? std::errc::no_such_file_or_directory : std::errc::io_error, "{}{}",
      response.describe(),
      explains ? " (the credentials are for another host; see tpc-forward-credentials)" : "");
}

}  // namespace

io::Task<Result<RemoteResponse>> RemoteFile::head(Fields fields) {
  return follow_redirects(Method::kHead, std::move(fields));
}

io::Task<Result<RemoteResponse>> RemoteFile::get(Fields fields, WholeUpload& into) {
  sink_ = &into;
  return follow_redirects(Method::kGet, std::move(fields));
}

io::Task<Result<RemoteResponse>> RemoteFile::put(Fields fields, FileReader& from) {
  source_ = &from;
  return follow_redirects(Method::kPut, std::move(fields));
}

io::Task<Result<RemoteResponse>> RemoteFile::remove() {
  return follow_redirects(Method::kDelete, {});
}

void RemoteFile::cancel(Error why) {
  if (cancellation_) return;
  cancellation_ = std::move(why);
  if (moving_) moving_->cancel();
  if (asking_) asking_->cancel();
  changed_.notify();
}

io::Task<Result<RemoteResponse>> RemoteFile::follow_redirects(Method method, Fields fields) {
  RemoteUrl url = order_.remote;
  // Once false it stays so, or a stranger could choose what the credentials are used for.
  bool is_trusted = true;
  for (int redirects = 0; redirects <= kMaxRedirects; ++redirects) {
    is_trusted = is_trusted && policy_.forwards_credentials(order_.remote, url);
    RemoteRequest::Settings settings{.method = method,
                                     .url = url,
                                     .fields = is_trusted ? order_.transfer_headers : Fields(),
                                     .upload_size = method == Method::kPut ? source_->size() : 0,
                                     .authorities = options_.authorities,
                                     .stall_timeout = options_.stall_timeout};
    settings.fields.insert(settings.fields.end(), fields.begin(), fields.end());
    Result<RemoteResponse> response = co_await exchange(settings);
    if (cancellation_) co_return fail(*cancellation_);

    const std::string subject = name_request(method, url);
    if (response && is_to_follow(method, response->status)) {
      Result<RemoteUrl> next = url.follow(response->field("location"));
      if (!next) co_return fail_in(subject + ": its redirect", next.error());
      url = std::move(*next);
      continue;
    }
    if (response) {
      response = only_success(method, std::move(*response),
                              !is_trusted && !order_.transfer_headers.empty());
    }
    if (!response) co_return fail_in(subject, response.error());
    response->url = url.text;
    co_return response;
  }
  co_return fail(std::errc::too_many_links, "{}: over {} redirects",
                 name_request(method, order_.remote), kMaxRedirects);
}

io::Task<Result<RemoteResponse>> RemoteFile::exchange(RemoteRequest::Settings& settings) {
  Result<std::vector<io::Address>> addresses = co_await allowed_addresses(settings.url.server);
  if (cancellation_) co_return fail(*cancellation_);
  if (!addresses) co_return fail(addresses.error());
  settings.addresses = std::move(*addresses);

  const Method method = settings.method;
  const bool moves_data = method == Method::kGet || method == Method::kPut;
  RemoteRequest& request = (moves_data ? moving_ : asking_)
                               .emplace(loop_, policy_.guard(), std::move(settings), changed_);
  Result<> local;
  if (method == Method::kGet) local = co_await receive(request);
  if (method == Method::kPut) local = co_await send(request);
  if (!local) cancel(local.error());
  while (!request.outcome()) co_await changed_.wait();
  co_return request.outcome().value();
}

// The error does not say what a name stands for, which may be the site's own business.
io::Task<Result<std::vector<io::Address>>> RemoteFile::allowed_addresses(
    const io::Endpoint& server) {
  Result<std::vector<io::Address>> addresses =
      fail_errno("cannot resolve " + server.host, ETIMEDOUT);
  if (io::is_numeric(server)) {
    addresses = io::resolve(server);
  } else if (!cancellation_) {
    const io::NameLookup lookup(loop_, server, changed_);
    io::Timer timer([this] { changed_.notify(); });
    loop_.arm(timer, options_.stall_timeout);
    while (!lookup.result() && timer.armed() && !cancellation_) co_await changed_.wait();
    if (lookup.result()) addresses = lookup.result().value();
  }
  if (!addresses) co_return addresses;
  std::erase_if(*addresses, [&](const io::Address& each) { return !policy_.guard().allows(each); });
  if (!addresses->empty()) co_return addresses;
  co_return fail(std::errc::permission_denied,
                 "it has no address that copies may reach; see tpc-allow");
}

io::Task<Result<>> RemoteFile::receive(RemoteRequest& request) {
  while (!request.outcome()) {
    const Result<std::span<char>> room = co_await sink_->window();
    if (!room) co_return fail(room.error());
    if (request.outcome()) break;
    request.lend(*room);
    while (request.has_buffer()) co_await changed_.wait();
    sink_->commit(request.take_used());
  }
  co_return Result<>();
}

// After a redirect it starts again.
io::Task<Result<>> RemoteFile::send(RemoteRequest& request) {
  source_->rewind();
  sent_sum_ = io::Checksum::create(io::Checksum::kTypes[0]).value();
  while (!request.outcome()) {
    const Result<io::Payload> data = co_await source_->next();
    if (!data) co_return fail(data.error());
    if (data->size == 0 || request.outcome()) break;
    request.lend({data->buffer.get() + data->start, data->size});
    sent_sum_->add(data->bytes());
    while (request.has_buffer()) co_await changed_.wait();
  }
  co_return Result<>();
}

}  // namespace nrs::server
