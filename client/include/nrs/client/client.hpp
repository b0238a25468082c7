#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include <nrs/io/result.hpp>

/// Reads files from xroot servers, from several at once if the URL names several, as in
/// `root://host:port,host:port//path`, or names a redirector. With `roots://` every
/// connection has TLS. A server that asks for a token gets the one that a stock client would find.
///
/// A `url` may be a list of copies, such as `https://host/path,root://other//path`.
/// http:// and https:// serve for open(), stat() and checksum(), and need libcurl.so.4.
///
/// Any thread may call. Most operations have a blocking form and one with a callback. A callback
/// runs exactly once, on the client's own thread, so it must not block or throw; a blocking call
/// made there fails.
namespace nrs::client {

template <class Value>
using Callback = std::function<void(Result<Value>)>;

enum class Profile : std::uint8_t {
  kAdaptive,
  kCms,  ///< the fixed rules and times that were designed for the CMS experiment
};

struct Options {
  /// A server that takes longer to connect, or is silent for longer while it owes a reply, counts
  /// as dead.
  std::chrono::nanoseconds timeout = std::chrono::seconds(60);
  /// A read or an open that takes longer fails.
  std::chrono::nanoseconds deadline = std::chrono::minutes(30);
  Profile profile = Profile::kAdaptive;
  /// How many servers a file is read from at once, 1 to 16.
  std::size_t sources = 2;
  /// Have a CRC sent with each page, and take a page that fails it from another server.
  bool page_crcs = false;
  /// For TLS: a PEM file or a hashed directory. If empty, the system's authorities and the grid's.
  std::string trusted_authorities{};
  /// For the logs and the traces of servers. Up to 256 bytes.
  std::string tag{};
  /// If set, each nrsd traces this client's requests. This gets lines of JSON as a callback would,
  /// now and then and at Client::flush_traces().
  std::function<void(std::string_view lines)> on_trace{};
  /// What to log in as, in up to 8 bytes. If empty, the name of the process's user.
  std::string login_name{};
  /// Over HTTPS, the token is for the server that a URL names. If that redirects, these may have it
  /// too: HOST, HOST:PORT or *.DOMAIN, with commas between them.
  std::string token_hosts{};
};

struct Stat {
  enum class Kind : std::uint8_t { kFile, kDirectory, kOther };

  Kind kind = Kind::kFile;
  std::uint64_t size = 0;
  std::chrono::sys_seconds modified{};
  /// Tells files of one server apart, as an inode number does. 0 if the server does not say.
  std::uint64_t id = 0;
};

struct Entry {
  std::string name;
  /// Missing if the server lists names only.
  std::optional<Stat> stat{};
};

/// Part of a file, and where to put it.
struct Range {
  std::uint64_t offset = 0;
  std::span<std::byte> into;
};

/// The hashes of a file's consecutive pieces, as a Metalink has them.
struct PieceHashes {
  /// Such as "sha-256".
  std::string type;
  /// Of each piece but the last, up to 64 MiB.
  std::uint64_t length = 0;
  /// In hexadecimal.
  std::vector<std::string> values{};
};

/// Copies of one file, whose paths may differ.
struct Replicas {
  /// None of them is a list.
  std::vector<std::string> urls;
  /// If it is known, a copy of another size is left out.
  std::optional<std::uint64_t> size{};
  /// Each piece that one range of a read covers whole is checked. If it is wrong, it is read from
  /// another copy.
  std::optional<PieceHashes> pieces{};
};

/// What one server has done for a file.
struct SourceReport {
  /// HOST:PORT, with http:// or https:// before it if the server is reached that way.
  std::string address;
  /// It has answered the open, with a file of the right size.
  bool has_file = false;
  std::uint64_t bytes = 0;
  /// The pieces that it took over from another source's queue.
  std::uint64_t steals = 0;
  /// Why it is not used at present.
  std::optional<Error> failure{};
  /// The pieces that it was asked for because another source was late with them.
  std::uint64_t speculations = 0;
  /// The pieces that it was asked for in order to be measured.
  std::uint64_t probes = 0;
  /// Bytes that it was asked for, and that came from elsewhere in the end.
  std::uint64_t wasted_bytes = 0;
  /// Its mean response time of late.
  std::optional<std::chrono::nanoseconds> quality{};
  /// Of its copy, if it has the file.
  std::chrono::sys_seconds modified{};
  /// "draining" or "overloaded", if it has said so, or else "corrupt" or "without ranges". It is
  /// then used only if no other will do.
  std::string condition{};
  /// What it has last said of its copy, in the words of xroot's stat. That has the mode and owner.
  std::string stat_text{};
  /// Over HTTP: the ETag of its copy, or else its Last-Modified. Empty if it gives neither.
  std::string validator{};
};

class Engine;
class Reader;

/// An open file. Copies share it; it closes when the last is gone and its reads have ended.
/// Once a read has ended, whether or not it failed, nothing writes to its memory.
class File {
 public:
  /// As of the open or the last refresh(). Reads stop there, even if the file has grown since.
  [[nodiscard]] std::uint64_t size() const;

  /// Gives the number of bytes read, which is short only at the end of the file.
  [[nodiscard]] Result<std::size_t> read(std::uint64_t offset, std::span<std::byte> into) const;
  void read(std::uint64_t offset, std::span<std::byte> into, Callback<std::size_t> done) const;

  /// Fills any number of ranges of any size, or fails if one crosses the end of the file.
  [[nodiscard]] Result<> read_vector(std::vector<Range> ranges) const;
  void read_vector(std::vector<Range> ranges, Callback<void> done) const;

  /// Asks the sources whether the file has been written since the open or the last refresh(), and
  /// takes on its new size. If it has, what was read may be of two versions. A stock server notices
  /// only a change of the size, or of the time in whole seconds. Over HTTP, reads fail once a
  /// server shows that the file has changed.
  [[nodiscard]] Result<bool> refresh() const;
  void refresh(Callback<bool> done) const;

  /// In the order of the URL, and then as they were found. Redirectors that work are left out.
  [[nodiscard]] std::vector<SourceReport> sources() const;

 private:
  friend class Client;
  struct Handle;
  File(std::shared_ptr<Engine> engine, std::shared_ptr<Reader> reader);

  std::shared_ptr<Handle> handle_;
};

/// A new file on one server. It appears whole when close() succeeds, and otherwise not at all; a
/// stock server drops an unfinished one when the Client ends. Copies share it.
class Upload {
 public:
  /// `bytes` is in use until the write has ended.
  [[nodiscard]] Result<> write(std::uint64_t offset, std::span<const std::byte> bytes) const;
  void write(std::uint64_t offset, std::span<const std::byte> bytes, Callback<void> done) const;

  /// Once all writes have ended. It fails if any did, and returns when the file is on disk.
  [[nodiscard]] Result<> close() const;

 private:
  friend class Client;
  struct Handle;
  explicit Upload(std::shared_ptr<Handle> handle) : handle_(std::move(handle)) {}

  std::shared_ptr<Handle> handle_;
};

/// A thread with an event loop, and one connection to each server in use.
class Client {
 public:
  static Result<Client> create(const Options& options = {});

  Client(Client&& other) noexcept = default;
  Client& operator=(Client&& other) noexcept;
  /// Ends all operations with std::errc::operation_canceled, and waits for their callbacks, so a
  /// callback must not do this. Later reads of its files fail at once, in the caller's thread.
  ~Client();

  /// Succeeds if any of the servers has the file.
  [[nodiscard]] Result<File> open(std::string_view url) const;
  void open(std::string_view url, Callback<File> done) const;
  [[nodiscard]] Result<File> open(const Replicas& replicas) const;
  void open(const Replicas& replicas, Callback<File> done) const;

  /// Asks the servers in order, until one answers.
  [[nodiscard]] Result<Stat> stat(std::string_view url) const;
  void stat(std::string_view url, Callback<Stat> done) const;
  /// The entries of all the servers, and of all the members of a redirector, by name.
  [[nodiscard]] Result<std::vector<Entry>> list(std::string_view url) const;
  void list(std::string_view url, Callback<std::vector<Entry>> done) const;
  /// The HOST:PORT of each of those that has the path.
  [[nodiscard]] Result<std::vector<std::string>> locate(std::string_view url) const;
  void locate(std::string_view url, Callback<std::vector<std::string>> done) const;

  // The rest have only a blocking form.

  [[nodiscard]] Result<> flush_traces() const;
  /// `type` is such as "adler32". Gives the value alone, in hexadecimal.
  [[nodiscard]] Result<std::string> checksum(std::string_view url, std::string_view type) const;

  // Their URLs name one server or redirector. Missing parents of an upload are made.
  [[nodiscard]] Result<Upload> upload(std::string_view url, bool replace) const;
  [[nodiscard]] Result<> make_directory(std::string_view url, bool with_parents) const;
  /// In a pool, these two act on every copy. remove() takes an empty directory too.
  [[nodiscard]] Result<> rename(std::string_view url, std::string_view new_path) const;
  [[nodiscard]] Result<> remove(std::string_view url) const;

 private:
  explicit Client(std::shared_ptr<Engine> engine) : engine_(std::move(engine)) {}

  std::shared_ptr<Engine> engine_;
};

}  // namespace nrs::client
