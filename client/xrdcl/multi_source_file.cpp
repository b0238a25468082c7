#include "client/xrdcl/multi_source_file.hpp"

#include <algorithm>

#include <XrdOuc/XrdOucCRC.hh>

#include "client/src/api/source_reports.hpp"
#include "client/src/connection/url.hpp"
#include "io/src/fail.hpp"
#include "io/src/xroot/responses.hpp"

namespace nrs::xrdcl {
namespace {

using Status = XrdCl::XRootDStatus;
using Handler = XrdCl::ResponseHandler;

Status status_of(const Error& error) {
  if (error.code == std::errc::timed_out) {
    return {XrdCl::stError, XrdCl::errOperationExpired, 0, error.message};
  }
  const auto code = xroot::error_code_for(error.code);
  return {XrdCl::stError, XrdCl::errErrorResponse, code, error.message};
}

// Such as authentication, or a redirect to another protocol.
bool needs_stock_client(const Error& error) {
  return error.code == std::errc::permission_denied || error.code == std::errc::not_supported;
}

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): a handler owns what it is given

void respond(Runtime& runtime, Handler* handler, const Status& status,
             XrdCl::AnyObject* response = nullptr) {
  if (handler == nullptr) {
    delete response;
    return;
  }
  runtime.handlers.submit(
      [=] { handler->HandleResponseWithHosts(new Status(status), response, new XrdCl::HostList); });
}

/// A callback that hands the handler an error, or what `wrap` makes of the value.
template <class Value, class Wrap>
client::Callback<Value> responder(Runtime& runtime, Handler* handler, const Wrap& wrap) {
  return [&runtime, handler, wrap](const Result<Value>& result) {
    if (!result) {
      respond(runtime, handler, status_of(result.error()));
      return;
    }
    auto* response = new XrdCl::AnyObject;
    response->Set(wrap(result));
    respond(runtime, handler, {}, response);
  };
}

/// `done` gets an error after `seconds`, unless what this returns has been called by then.
/// `on_time` runs first if it has.
template <class Value>
client::Callback<Value> with_timeout(Runtime& runtime, Seconds seconds,
                                     const client::Callback<Value>& done,
                                     const client::Callback<Value>& on_time = {}) {
  if (seconds == 0) return done;
  const Timeouts::Id id = runtime.timeouts.start(std::chrono::seconds(seconds), [=] {
    done(fail(std::errc::timed_out, "there was no answer within {} s", seconds));
  });
  return [=, &runtime](const Result<Value>& result) {
    if (!runtime.timeouts.cancel(id)) return;
    if (on_time) on_time(result);
    done(result);
  };
}

// After a timeout the caller may free its memory, so such a read has a buffer of its own.
void read_within(AutoRefreshFile& open, Seconds seconds, const std::vector<client::Range>& ranges,
                 bool may_be_short, const client::Callback<std::size_t>& done) {
  if (seconds == 0) {
    open.read(ranges, may_be_short, done);
    return;
  }
  std::size_t size = 0;
  for (const client::Range& range : ranges) size += range.into.size();
  const auto buffer = std::make_shared<std::vector<std::byte>>(size);
  std::vector<client::Range> own = ranges;
  std::span<std::byte> unused = *buffer;
  for (client::Range& range : own) {
    range.into = unused.first(range.into.size());
    unused = unused.subspan(range.into.size());
  }
  const auto copy_out = [buffer, ranges](const Result<std::size_t>& count) {
    std::span<const std::byte> left = std::span(*buffer).first(count.value_or(0));
    for (const client::Range& range : ranges) {
      const std::size_t part = std::min(left.size(), range.into.size());
      std::ranges::copy(left.first(part), range.into.begin());
      left = left.subspan(part);
    }
  };
  open.read(own, may_be_short, with_timeout<std::size_t>(open.runtime, seconds, done, copy_out));
}

XrdCl::StatInfo* stat_of(const client::File& file) {
  const auto newest = std::ranges::max(file.sources(), {}, [](const auto& source) {
    return std::tuple(source.has_file, !source.failure, source.modified);
  });
  auto* info = new XrdCl::StatInfo;
  info->ParseServerResponse(newest.stat_text.c_str());
  return info;
}

std::span<std::byte> bytes_at(void* buffer, std::size_t size) {
  return {static_cast<std::byte*>(buffer), size};
}

// As the stock client does for a server that sends none. Pages are aligned in the file.
std::vector<std::uint32_t> page_checksums(std::uint64_t offset, std::span<const std::byte> bytes) {
  constexpr std::size_t kPageSize = 4096;
  std::vector<std::uint32_t> sums;
  for (std::size_t room = kPageSize - offset % kPageSize; !bytes.empty(); room = kPageSize) {
    const std::size_t size = std::min(room, bytes.size());
    sums.push_back(XrdOucCRC::Calc32C(bytes.data(), size));
    bytes = bytes.subspan(size);
  }
  return sums;
}

}  // namespace

MultiSourceFile::~MultiSourceFile() {
  const std::lock_guard lock(state_->mutex);
  state_->owner = nullptr;
}

std::shared_ptr<AutoRefreshFile> MultiSourceFile::opened() const {
  const std::lock_guard lock(state_->mutex);
  std::shared_ptr<AutoRefreshFile>& opened = state_->opened;
  if (!opened || opened->process == getpid()) return opened;
  // The parent's file belongs to threads that are gone, so it cannot even be closed.
  const AutoRefreshFile& inherited = **new std::shared_ptr<AutoRefreshFile>(std::move(opened));
  if (const auto runtime = plugin_->runtime()) {
    if (auto file = (*runtime)->client.open(inherited.replicas)) {
      opened = std::make_shared<AutoRefreshFile>(inherited.replicas, **runtime, std::move(*file));
    }
  }
  return opened;
}

Status MultiSourceFile::Open(const std::string& url, XrdCl::OpenFlags::Flags flags,
                             XrdCl::Access::Mode mode, Handler* handler, Seconds timeout) {
  using Flags = XrdCl::OpenFlags;
  if (plugin_->error()) return {XrdCl::stError, XrdCl::errConfig, 0, plugin_->error()->message};
  if (IsOpen()) return {XrdCl::stError, XrdCl::errInvalidOp};
  const bool writes = (flags & (Flags::Delete | Flags::New | Flags::Update | Flags::Write)) != 0;
  const auto replicas = plugin_->replicas_of(url);
  Runtime* runtime = writes || !replicas ? nullptr : plugin_->runtime().value_or(nullptr);
  if (runtime == nullptr) return StockFile::Open(url, flags, mode, handler, timeout);

  state_->owner = this;
  const auto on_open = [=, state = state_](Result<client::File> file) {
    const std::lock_guard lock(state->mutex);
    Status status = file ? Status() : status_of(file.error());
    if (file) {
      state->opened = std::make_shared<AutoRefreshFile>(*replicas, *runtime, std::move(*file));
    } else if (needs_stock_client(file.error()) && state->owner != nullptr) {
      status = state->owner->StockFile::Open(url, flags, mode, handler, timeout);
      if (status.IsOK()) return;
    }
    respond(*runtime, handler, status);
  };
  runtime->client.open(*replicas, with_timeout<client::File>(*runtime, timeout, on_open));
  return {};
}

Status MultiSourceFile::Close(Handler* handler, Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Close(handler, timeout);
  const std::lock_guard lock(state_->mutex);
  state_->opened.reset();
  respond(open->runtime, handler, {});
  return {};
}

Status MultiSourceFile::Stat(bool force, Handler* handler, Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Stat(force, handler, timeout);
  const auto answer = responder<bool>(
      open->runtime, handler, [file = open->file()](const Result<bool>&) { return stat_of(file); });
  if (force) {
    open->file().refresh(with_timeout(open->runtime, timeout, answer));
  } else {
    answer(false);
  }
  return {};
}

Status MultiSourceFile::Sync(Handler* handler, Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Sync(handler, timeout);
  respond(open->runtime, handler, {});
  return {};
}

Status MultiSourceFile::Fcntl(const XrdCl::Buffer& argument, Handler* handler, Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Fcntl(argument, handler, timeout);
  const std::string bytes(argument.GetBuffer(), argument.GetSize());
  return call_stock_client(*open, handler, timeout,
                           [bytes, timeout](XrdCl::File& file, XrdCl::Buffer*& answer) {
                             XrdCl::Buffer copy;
                             copy.FromString(bytes);
                             return file.Fcntl(copy, answer, timeout);
                           });
}

Status MultiSourceFile::Visa(Handler* handler, Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Visa(handler, timeout);
  return call_stock_client(
      *open, handler, timeout,
      [timeout](XrdCl::File& file, XrdCl::Buffer*& answer) { return file.Visa(answer, timeout); });
}

Status MultiSourceFile::call_stock_client(
    const AutoRefreshFile& open, Handler* handler, Seconds timeout,
    const std::function<Status(XrdCl::File&, XrdCl::Buffer*&)>& call) {
  open.runtime.stock_calls.submit([=, runtime = &open.runtime, url = open.replicas.urls.front()] {
    XrdCl::File file(/*enablePlugIns=*/false);
    XrdCl::Buffer* answer = nullptr;
    Status status = file.Open(url, XrdCl::OpenFlags::Read, XrdCl::Access::None, timeout);
    if (status.IsOK()) status = call(file, answer);
    if (file.IsOpen()) std::ignore = file.Close(timeout);
    XrdCl::AnyObject* response = answer != nullptr ? new XrdCl::AnyObject : nullptr;
    if (response != nullptr) response->Set(answer);
    respond(*runtime, handler, status, response);
  });
  return {};
}

Status MultiSourceFile::Read(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
                             Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::Read(offset, size, buffer, handler, timeout);
  const auto done = responder<std::size_t>(open->runtime, handler, [=](const auto& count) {
    return new XrdCl::ChunkInfo(offset, static_cast<uint32_t>(*count), buffer);
  });
  read_within(*open, timeout, {{offset, bytes_at(buffer, size)}}, /*may_be_short=*/true, done);
  return {};
}

Status MultiSourceFile::PgRead(uint64_t offset, uint32_t size, void* buffer, Handler* handler,
                               Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::PgRead(offset, size, buffer, handler, timeout);
  const auto done = responder<std::size_t>(open->runtime, handler, [=](const auto& count) {
    return new XrdCl::PageInfo(offset, static_cast<uint32_t>(*count), buffer,
                               page_checksums(offset, bytes_at(buffer, *count)));
  });
  read_within(*open, timeout, {{offset, bytes_at(buffer, size)}}, /*may_be_short=*/true, done);
  return {};
}

// If there is one buffer for all, the chunks lie in it one after another.
Status MultiSourceFile::VectorRead(const XrdCl::ChunkList& chunks, void* buffer, Handler* handler,
                                   Seconds timeout) {
  const auto open = opened();
  if (!open) return StockFile::VectorRead(chunks, buffer, handler, timeout);
  XrdCl::VectorReadInfo info;
  std::vector<client::Range> ranges;
  for (XrdCl::ChunkInfo chunk : chunks) {
    if (buffer != nullptr) chunk.buffer = static_cast<char*>(buffer) + info.GetSize();
    info.SetSize(info.GetSize() + chunk.length);
    info.GetChunks().push_back(chunk);
    ranges.push_back({chunk.offset, bytes_at(chunk.buffer, chunk.length)});
  }
  const auto done = responder<std::size_t>(
      open->runtime, handler, [info](const auto&) { return new XrdCl::VectorReadInfo(info); });
  read_within(*open, timeout, ranges, /*may_be_short=*/false, done);
  return {};
}

// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

bool MultiSourceFile::IsOpen() const { return opened() || StockFile::IsOpen(); }

bool MultiSourceFile::GetProperty(const std::string& name, std::string& value) const {
  const auto open = opened();
  if (!open || (name != "DataServer" && name != "LastURL")) {
    return StockFile::GetProperty(name, value);
  }
  const client::SourceReport main = client::main_source(open->file());
  const std::string path = client::Url::parse(open->replicas.urls.front()).value().path;
  value =
      name == "LastURL" ? client::make_url(/*needs_tls=*/false, main.address, path) : main.address;
  return true;
}

}  // namespace nrs::xrdcl
