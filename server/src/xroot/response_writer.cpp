#include "server/src/xroot/response_writer.hpp"

#include "server/src/base/errors.hpp"

namespace nrs::server {
namespace {

using namespace std::chrono_literals;
using xroot::Status;

static_assert(kReadPageSize == xroot::kPageSize);

std::string whole_seconds(Duration time, std::chrono::seconds most) {
  const auto seconds = std::clamp(std::chrono::ceil<std::chrono::seconds>(time), 1s, most);
  return std::string(xroot::view(xroot::pack(static_cast<std::int32_t>(seconds.count()))));
}

}  // namespace

void ResponseWriter::begin_frame(const xroot::ResponseHeader& header, bool is_late,
                                 io::Payload body) {
  if (is_late) {
    stream_.send(xroot::view(xroot::wrap_as_async(header)), std::move(body));
  } else {
    stream_.send(xroot::view(header.encode()), std::move(body));
  }
}

template <class Fill>
void ResponseWriter::send_status(const xroot::PageStatus& status, bool is_late, Fill fill) {
  constexpr std::uint32_t kSize = xroot::PageStatus::kSize;
  io::Payload body{.buffer = buffers_.take(kSize + status.data_size),
                   .size = kSize + status.data_size};
  fill(std::ranges::copy(status.encode(), body.buffer.get()).out);
  begin_frame({status.stream, Status::kStatus, kSize}, is_late, std::move(body));
}

void ResponseWriter::frame(xroot::StreamId id, Status status, std::string_view body, bool is_late) {
  begin_frame({id, status, static_cast<std::uint32_t>(body.size())}, is_late,
              io::Payload::copy_of(body, buffers_));
}

void ResponseWriter::error(xroot::StreamId id, const Error& error, bool is_late) {
  if (error.code == kRetryLater) {
    frame(id, Status::kWait, whole_seconds(1s, 1s) + error.message, is_late);
  } else {
    frame(id, Status::kError, xroot::encode_error(error), is_late);
  }
}

void ResponseWriter::answer(xroot::StreamId id, const Result<std::string>& result, bool is_late) {
  if (result) {
    frame(id, Status::kOk, *result, is_late);
  } else {
    error(id, result.error(), is_late);
  }
}

void ResponseWriter::redirect(xroot::StreamId id, const io::Endpoint& server,
                              std::string_view query) {
  frame(id, Status::kRedirect, xroot::encode_redirect(server, query));
}

void ResponseWriter::announce(xroot::StreamId id, Duration within) {
  frame(id, Status::kWaitResponse, whole_seconds(within, 1h));
}

void ResponseWriter::answer_page_write(const WriteRequest& write, std::int64_t offset) {
  std::vector<xroot::Page> pages;
  pages.reserve(write.bad_pages.size());
  for (const ByteRange& each : write.bad_pages) pages.push_back({each.offset, each.length});
  const std::string list = xroot::encode_bad_pages(pages);
  send_status({write.id, xroot::RequestCode::kPageWrite, true,
               static_cast<std::uint32_t>(list.size()), offset},
              write.is_announced, [&](char* out) { std::ranges::copy(list, out); });
}

// The stock client misplaces the rest of a frame if a TLS record ends within a page or its CRC.
void ResponseWriter::send_pages(const ReadId& read, const ReadData& data, bool is_last) {
  constexpr std::size_t kMostInRecord = io::Tls::kRecordSize - xroot::kPageSize;
  std::uint64_t offset = data.offset;
  std::string_view rest = data.payload.bytes();
  const xroot::PageStatus status{read.id, xroot::RequestCode::kPageRead, is_last,
                                 static_cast<std::uint32_t>(xroot::paged_size(offset, rest.size())),
                                 static_cast<std::int64_t>(offset)};
  if (!stream_.is_encrypted()) {
    send_status(status, read.is_announced, [&](char* out) { xroot::add_crcs(offset, rest, out); });
    return;
  }
  frame(read.id, Status::kStatus, xroot::view(status.encode()), read.is_announced);
  while (!rest.empty()) {
    const std::string_view pages = rest.substr(0, kMostInRecord - offset % xroot::kPageSize);
    const auto size = static_cast<std::uint32_t>(xroot::paged_size(offset, pages.size()));
    io::Payload record{.buffer = buffers_.take(size), .size = size};
    xroot::add_crcs(offset, pages, record.buffer.get());
    stream_.start_record();
    stream_.send({}, std::move(record));
    offset += pages.size();
    rest.remove_prefix(pages.size());
  }
}

void ResponseWriter::send_data(const ReadId& read, std::span<ReadData> data, bool is_last) {
  const Status status = is_last ? Status::kOk : Status::kOkSoFar;
  io::Payload& first = data[0].payload;
  if (read.kind == ReadKind::kPlain) {
    const xroot::ResponseHeader header{read.id, status, first.size};
    begin_frame(header, read.is_announced, std::move(first));
  } else if (read.kind == ReadKind::kPaged) {
    send_pages(read, data[0], is_last);
  } else {
    std::size_t size = 0;
    for (const ReadData& each : data) size += xroot::Element::kSize + each.payload.size;
    begin_frame({read.id, status, static_cast<std::uint32_t>(size)}, read.is_announced);
    for (ReadData& each : data) {
      const xroot::Element element{each.tag, static_cast<std::int32_t>(each.payload.size),
                                   static_cast<std::int64_t>(each.offset)};
      stream_.send(xroot::view(element.encode()), std::move(each.payload));
    }
  }
}

// Coming back when half the queue has gone keeps the device from running dry.
bool ResponseWriter::defer(const ReadId& read, Duration expected) {
  frame(read.id, Status::kWait, whole_seconds(expected / 2, 30s) + "the device's queue is full",
        read.is_announced);
  return true;
}

}  // namespace nrs::server
