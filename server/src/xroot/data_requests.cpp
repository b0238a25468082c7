#include "server/src/xroot/data_requests.hpp"

#include "io/src/xroot/changes.hpp"
#include "server/src/xroot/translation.hpp"

namespace nrs::server {
namespace {

using xroot::Element;

class PageWriteDecoder final : public WriteDecoder {
 public:
  void begin(ByteRange range) override { pages_ = {range.offset, range.length}; }
  [[nodiscard]] std::size_t left() const override { return pages_.left(); }
  std::size_t strip(std::span<char> arrived) override { return pages_.strip(arrived); }
  [[nodiscard]] std::vector<ByteRange> bad_pages() const override {
    std::vector<ByteRange> ranges;
    for (const xroot::Page& page : pages_.bad_pages()) {
      ranges.push_back({page.offset, static_cast<std::uint32_t>(page.length)});
    }
    return ranges;
  }

 private:
  xroot::PageDecoder pages_;
};

void add_hints(std::string_view elements, const HandleTable& handles, Prefetcher& prefetcher) {
  for (; elements.size() >= Element::kSize; elements.remove_prefix(Element::kSize)) {
    const Element hint = Element::decode(elements.data());
    const std::shared_ptr<OpenFile> file = handles.find(hint.handle).value_or(nullptr);
    if (!file || !file->is_readable || hint.offset < 0 || hint.length <= 0) continue;
    prefetcher.add(
        file, {static_cast<std::uint64_t>(hint.offset), static_cast<std::uint32_t>(hint.length)});
  }
}

void add_write_range(WriteRequest& write, const Element& element, const HandleTable& handles) {
  const auto file = handles.find(element.handle);
  if (!file && !write.failure) write.failure = file.error();
  write.ranges.push_back(range_of(element, file.value_or(nullptr)));
}

WriteRequest plain_write(xroot::StreamId id, ResponseWriter& responses) {
  WriteRequest write;
  write.id = id;
  write.on_done = [&responses](const WriteRequest& done, const Result<>& outcome) {
    responses.answer(done.id, as_reply(outcome), done.is_announced);
  };
  return write;
}

}  // namespace

Result<> start_read(const xroot::RequestHeader& header, std::string_view payload,
                    const HandleTable& handles, ReadPipeline& reads, Prefetcher& prefetcher) {
  const bool is_paged = header.code == xroot::RequestCode::kPageRead;
  const Element element = xroot::read_range(header.parameters);
  auto file = handles.find(element.handle);
  if (!file) return fail(file.error());
  FileRange range = range_of(element, std::move(*file));
  if (!is_paged && !payload.empty()) add_hints(xroot::hints_in(payload), handles, prefetcher);
  return reads.add(header.stream, is_paged ? ReadKind::kPaged : ReadKind::kPlain, {&range, 1});
}

Result<> start_vector_read(xroot::StreamId id, std::string_view elements,
                           const HandleTable& handles, ReadPipeline& reads,
                           std::vector<FileRange>& scratch) {
  if (elements.empty() || elements.size() % Element::kSize != 0) {
    return fail_invalid("a vector read needs a whole number of elements");
  }
  if (elements.size() > Element::kMaxCount * Element::kSize) {
    return fail(std::errc::filename_too_long, "a vector read can have {} elements at most",
                Element::kMaxCount);
  }
  Result<> outcome;
  for (; outcome && !elements.empty(); elements.remove_prefix(Element::kSize)) {
    const Element element = Element::decode(elements.data());
    if (std::cmp_greater(element.length, Element::kMaxLength)) {
      outcome = fail(std::errc::not_enough_memory, "an element can have {} bytes at most",
                     Element::kMaxLength);
    } else if (auto file = handles.find(element.handle)) {
      scratch.push_back(range_of(element, std::move(*file)));
    } else {
      outcome = fail(file.error());
    }
  }
  if (outcome) outcome = reads.add(id, ReadKind::kVector, scratch);
  scratch.clear();
  return outcome;
}

// The payload of a page write counts the CRCs. A page that fails its own is not written.
Result<> start_write(const xroot::RequestHeader& header, const HandleTable& handles,
                     WritePipeline& writes, ResponseWriter& responses) {
  Element element{xroot::handle_of(header.parameters),
                  static_cast<std::int32_t>(header.payload_size),
                  xroot::offset_of(header.parameters)};
  WriteRequest write = plain_write(header.stream, responses);
  if (header.code == xroot::RequestCode::kPageWrite) {
    if (element.length == 0) return fail_invalid("a page write needs data");
    if (const auto size =
            xroot::unpaged_size(static_cast<std::uint64_t>(element.offset), header.payload_size)) {
      element.length = static_cast<std::int32_t>(*size);
      write.decoder = std::make_unique<PageWriteDecoder>();
    } else {
      write.failure = {std::errc::invalid_argument, "a page write ends within a CRC"};
    }
    write.on_done = [&responses, offset = element.offset](const WriteRequest& done,
                                                          const Result<>& outcome) {
      if (outcome) {
        responses.answer_page_write(done, offset);
      } else {
        responses.error(done.id, outcome.error(), done.is_announced);
      }
    };
  }
  add_write_range(write, element, handles);
  writes.begin(std::move(write));
  return {};
}

Result<> start_vector_write(const xroot::RequestHeader& header, std::string_view elements,
                            const HandleTable& handles, WritePipeline& writes,
                            ResponseWriter& responses) {
  WriteRequest write = plain_write(header.stream, responses);
  write.then_sync = xroot::syncs_after(header.parameters);
  bool is_valid = !elements.empty() && elements.size() % Element::kSize == 0 &&
                  elements.size() <= Element::kMaxCount * Element::kSize;
  for (; is_valid && !elements.empty(); elements.remove_prefix(Element::kSize)) {
    const Element element = Element::decode(elements.data());
    is_valid = element.length >= 0;
    add_write_range(write, element, handles);
  }
  if (!is_valid) return fail_invalid("a vector write needs 1 to 1024 whole elements");
  writes.begin(std::move(write));
  return {};
}

}  // namespace nrs::server
