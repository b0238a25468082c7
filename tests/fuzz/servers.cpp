// What reaches a real server and a real redirector over their sockets.
#include <sys/resource.h>
#include <sys/stat.h>

#include <csignal>
#include <filesystem>
#include <fstream>

#include <fmt/core.h>

#include "io/src/cms/messages.hpp"
#include "io/src/http/ranges.hpp"
#include "io/src/xroot/changes.hpp"
#include "io/src/xroot/login.hpp"
#include "io/src/xroot/pages.hpp"
#include "server/src/daemon/admin.hpp"
#include "tests/fuzz/harness.hpp"
#include "tests/fuzz/sockets.hpp"

namespace nrs::fuzz {
namespace {

using namespace std::string_literals;
using xroot::RequestCode;

constexpr std::uint64_t kServedSize = 70'000;

template <class... Fields>
std::string request(RequestCode code, std::string_view payload, Fields... fields) {
  xroot::RequestHeader header{1, code, {}, static_cast<std::uint32_t>(payload.size())};
  if constexpr (sizeof...(Fields) > 0) {
    std::ranges::copy(xroot::pack(fields...), header.parameters.begin());
  }
  return std::string(xroot::view(header.encode())).append(payload);
}

std::string greeting() {
  return std::string(xroot::view(xroot::handshake())) +
         request(RequestCode::kProtocol, "", xroot::kProtocolVersion) +
         request(RequestCode::kLogin, "", 1, std::uint64_t{0x6100'0000'0000'0000}, 0x85'00);
}

std::string open_with(std::string_view path, std::uint16_t options) {
  return request(RequestCode::kOpen, path, std::uint16_t{0644}, options);
}

// Handle 0 is open for reading, and 1 for update.
std::vector<std::string> xroot_requests() {
  using enum RequestCode;
  constexpr std::int64_t kAt = 4090;
  const std::string range(xroot::view(xroot::pack(0, 100, kAt)));
  const std::string data(100, 'x');
  std::string pages(xroot::paged_size(kAt, data.size()), '\0');
  xroot::add_crcs(kAt, data, pages.data());
  return {request(kRead, std::string(8, '\0') + range, 0, kAt, 66'000),
          request(kReadv, range + range) + request(kPageRead, "", 0, kAt, 9000),
          request(kWrite, data, 1, kAt) + request(kSync, "", 1) + request(kClose, "", 1),
          request(kWritev, xroot::view(xroot::pack(1, 100, kAt))) + data,
          request(kPageWrite, pages, 1, kAt) + request(kTruncate, "", 1, kAt),
          open_with("/new/x?ofs.posc=1&nrs.deadline=1s&nrs.class=a&oss.asize=9", 0x1528),
          request(kStat, "/file") + request(kStatx, "/file\n/sub") + request(kLocate, "*/file"),
          request(kDirlist, "/", std::uint64_t{0}, std::uint64_t{2}) + request(kPing, ""),
          request(kQuery, "/file?cks.type=md5", std::uint16_t{3}),
          request(kQuery, "readv_ior_max nrs.stats chksum", std::uint16_t{7}),
          request(kSet, "appid me") + request(kQuery, "/", std::uint16_t{5}),
          request(kMv, "/file /sub/b") + request(kRm, "/sub/b") + request(kRmdir, "/sub"),
          request(kMkdir, "/a/b", std::uint8_t{1}) + request(kChmod, "/file"),
          request(kAttributes, "/file\0\0\0name\0\0\0\0\1v"s, 0, std::uint16_t{0x0301}),
          request(kPrepare, "/file\n/b", std::uint8_t{8}) + request(kEndSession, ""),
          request(kAuth, xroot::encode_token("a.b.c")) + request(kBind, "")};
}

/// A writable server whose files are the same for each input.
class Served {
 public:
  Served() {
    const rlimit file_size{16 << 20, 16 << 20};
    setrlimit(RLIMIT_FSIZE, &file_size);
    std::ignore = std::signal(SIGXFSZ, SIG_IGN);
    std::ignore = std::signal(SIGPIPE, SIG_IGN);
    std::filesystem::create_directory("served");
    server_ = test::must(server::Server::start(
        {.directory = "served", .listen = "127.0.0.1:0", .threads = 1, .writable = true}));
  }

  static void restore() {
    chmod("served", S_IRWXU);
    for (const auto& entry : std::filesystem::directory_iterator("served")) remove_all(entry);
    std::filesystem::create_directory("served/sub");
    std::ofstream("served/file") << std::string(kServedSize, 'f');
  }

  [[nodiscard]] Wire connect() const { return Wire::to(server_->address()); }

  /// A connection that never ends shows as a hang.
  void await_quiet() const {
    while (test::must(server::ServerAdmin::report(*server_)).connections > 0) usleep(100);
  }

 private:
  std::optional<server::Server> server_;
};

// Requests for a file must not overtake its open.
void open_files(const Wire& wire) {
  wire.send(greeting() + open_with("/file", 0x10));
  const auto await = [&](std::size_t size) {
    for (std::size_t got = 0; got < size;) {
      const std::size_t more = wire.receive(10'000).size();
      require(more > 0, "the server answers a proper client");
      got += more;
    }
  };
  await(16 + 16 + 24 + 12);
  wire.send(open_with("/file", 0x20));
  await(12);
}

void check_ranges(std::string_view field) {
  std::uint64_t sum = 0;
  for (const auto& range :
       http::parse_ranges(field, kServedSize).value_or(std::vector<http::Range>())) {
    require(range.length > 0 && range.offset < kServedSize &&
                range.length <= kServedSize - range.offset,
            "a range lies in its file");
    sum += range.length;
  }
  require(sum <= 2 * kServedSize, "ranges are at most twice the file");
}

std::string framed(const cms::Message& message) {
  const cms::Header header{message.tag, message.code, message.modifier,
                           static_cast<std::uint16_t>(message.body.size())};
  return std::string(xroot::view(header.encode())) + message.body;
}

// As a subscriber reads them.
void decode_messages(std::string_view bytes) {
  while (bytes.size() >= cms::Header::kSize) {
    const cms::Header header = cms::Header::decode(bytes.data());
    const cms::Message message{header.code, header.modifier,
                               std::string(bytes.substr(cms::Header::kSize, header.size))};
    std::ignore = cms::Login::decode(message.body);
    std::ignore = cms::text_of(message);
    std::ignore = cms::reason_of(message);
    bytes.remove_prefix(cms::Header::kSize + message.body.size());
  }
}

}  // namespace

// An input that begins as a handshake does is a whole conversation.
Harness xroot_server() {
  std::vector<std::string> seeds = xroot_requests();
  seeds.push_back(greeting() + request(RequestCode::kStat, "/file"));
  return {seeds, [served = std::make_shared<Served>()](std::string_view input) {
            Served::restore();
            {
              const Wire wire = served->connect();
              if (!input.starts_with("\0\0\0\0"s)) open_files(wire);
              wire.exchange(input);
            }
            served->await_quiet();
          }};
}

Harness http() {
  const auto served = std::make_shared<Served>();
  Served::restore();
  return {{"bytes=0-9, 100-, -5", "GET /file HTTP/1.1\r\nHost: x\r\nRange: bytes=5-9,-3\r\n\r\n",
           ("HEAD /sub/../%66ile?nrs.class=a HTTP/1.0\r\nIf-None-Match: W/\"a\", *\r\n"
            "Connection: keep-alive\r\n\r\nGET http://x/file HTTP/1.1\r\nHost: x\r\n"
            "Authorization: Bearer a.b\r\nIf-Range: \"a\"\r\nRange: bytes=1-\r\n"
            "If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT\r\n\r\n"),
           ("PUT /sub/new HTTP/1.1\r\nHost: x\r\nExpect: 100-continue\r\nTransfer-Encoding: "
            "chunked\r\n\r\n"
            "3;a=b\r\nabc\r\n0\r\nDigest: adler32=024d0127\r\n\r\nDELETE /sub/ HTTP/1.1\r\nHost: "
            "x\r\n\r\n"),
           ("PUT /file HTTP/1.1\r\nHost: x\r\nContent-Length: 2\r\nWant-Digest: md5\r\n\r\nab"
            "MKCOL /sub/a HTTP/1.1\r\nHost: x\r\n\r\nCOPY /sub HTTP/1.1\r\nHost: x\r\nDestination: "
            "/b\r\n\r\n"
            "MOVE /file HTTP/1.1\r\nHost: x\r\nDestination: http://x/b/\r\nOverwrite: T\r\n\r\n"),
           "PROPFIND / HTTP/1.1\r\nHost: x\r\nDepth: 1\r\n\r\nGET / HTTP/1.0\r\n\r\n"},
          [served](std::string_view input) {
            check_ranges(input);
            served->connect().exchange(input);
            served->await_quiet();
          }};
}

// A member says what comes before the mark, and then a client what follows it.
Harness cms() {
  static constexpr std::string_view kMark = "CLIENT";
  const cms::Login login{.mode = cms::Login::kServer,
                         .free_mib = 1 << 20,
                         .data_port = 7,
                         .id = "node-s cluster",
                         .exports = "r /\nw /sub",
                         .environment = "&site=x"};
  const std::string member =
      framed(login.encode()) + framed(cms::Usage{5, 5, 1 << 20}.encode()) +
      framed(cms::with_path(cms::Code::kHave, cms::kRaw | cms::kHaveOnline, "/file"));
  std::vector<std::string> seeds{
      member + framed(cms::Usage{}.encode_space()) + framed({cms::Code::kStatus, 0x18}) +
          framed(cms::with_path(cms::Code::kGone, 0, "/file")) + framed({cms::Code::kPong}),
      framed(cms::try_instead({"a:1", "b:2"})) + framed(cms::refusal("no"))};
  for (const std::string& asked :
       {open_with("/file?tried=a,+b&triedrc=ioerr", 0x90), open_with("/sub/new", 0x128),
        request(RequestCode::kLocate, "*/file") + request(RequestCode::kStat, "/file")}) {
    seeds.push_back(fmt::format("{}{}{}", member, kMark, asked));
  }
  const auto redirector = std::make_shared<server::Redirector>(
      test::must(server::Redirector::start({.listen = "127.0.0.1:0",
                                            .cms_listen = "127.0.0.1:0",
                                            .lookup_delay = std::chrono::milliseconds(10),
                                            .startup = {}})));
  return {seeds, [redirector](std::string_view input) {
            decode_messages(input);
            const std::size_t mark = input.find(kMark);
            const Wire wire = Wire::to(redirector->cms_address());
            wire.send(input.substr(0, mark));
            std::ignore = redirector->members();
            if (mark != std::string_view::npos) {
              Wire::to(redirector->address())
                  .exchange(greeting().append(input.substr(mark + kMark.size())));
            }
            wire.exchange("");
          }};
}

}  // namespace nrs::fuzz
