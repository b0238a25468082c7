#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include <nrs/io/result.hpp>
#include <nrs/server/access.hpp>

namespace nrs::server {

/// A member that has the file and can take a client.
struct Candidate {
  /// Follows from its address, so it breaks ties whatever the order of the list.
  std::uint64_t id = 0;
  /// 0 to 100, and below the maximum.
  unsigned load = 0;
  /// How often it was chosen in this interval, for this kind of access. A rule may change it.
  std::uint64_t turns = 0;
};

/// Gives the index of one of `candidates`, of which there is at least one.
using SelectionRule = std::function<std::size_t(std::span<Candidate> candidates, unsigned fuzz,
                                                std::uint64_t random)>;

/// "two-pass", "weighted", "original" or "best-seen".
Result<SelectionRule> selection_rule(std::string_view name);

struct RedirectorOptions {
  /// HOST:PORT for clients, and for members. Port 0 takes a free one.
  std::string listen = "127.0.0.1:1094";
  std::string cms_listen = "127.0.0.1:1213";
  /// The managers above it, as HOST:PORT. With any, it is a supervisor.
  std::vector<std::string> managers{};
  /// Where clients reach those managers. Only stock managers need it, because they do not say.
  std::string redirector{};
  /// The HOST or HOST:PORT that clients are sent back to, which TLS then checks. Else the address.
  std::string public_name{};

  // Redirector::reconfigure() changes the rest.

  /// For clients. The members check them again, by their own rules.
  AccessOptions access{};
  /// The addresses or networks that may subscribe. If there are none, loopback may.
  std::vector<std::string> allow{};
  /// 1 to 64. Further servers are sent to a supervisor.
  unsigned max_members = 64;
  /// Without one, it is two-pass.
  SelectionRule selection{};
  /// Loads that are within this of each other count as equal.
  unsigned fuzz = 15;
  /// A member with this load gets no new clients. 101 is never reached.
  unsigned max_load = 80;
  /// How often the counts of turns start again.
  std::chrono::nanoseconds interval = std::chrono::minutes(10);
  /// How long members have to say that they have a file, before it counts as missing.
  std::chrono::nanoseconds lookup_delay = std::chrono::seconds(5);
  /// For this long after the start, members may still be on their way, and nothing is missing.
  std::chrono::nanoseconds startup = std::chrono::seconds(15);
  /// All members export one file system, such as Lustre or NFS, so any of them can change a file.
  bool shared_filesystem = false;
};

struct MemberReport {
  std::string address;
  bool is_supervisor = false;
  /// "ready", "overloaded", "suspended" or "silent".
  std::string state;
  unsigned load = 0;
  std::uint64_t free_bytes = 0;
  /// The clients sent there since it joined.
  std::uint64_t reads = 0;
  std::uint64_t writes = 0;
  /// From explain(): whether the next reader would go there, and why or why not.
  bool is_chosen = false;
  std::string reason{};
};

/// Manages a pool of servers and sends clients to them, on a thread of its own. It logs to spdlog's
/// default logger. Any thread may call.
class Redirector {
 public:
  /// Fails with std::errc::invalid_argument if the options are at fault.
  static Result<Redirector> start(const RedirectorOptions& options);

  Redirector(Redirector&& other) noexcept;
  Redirector& operator=(Redirector&& other) noexcept;
  ~Redirector();

  [[nodiscard]] const std::string& address() const;
  [[nodiscard]] const std::string& cms_address() const;

  /// Members stay, even if they would no longer be let in. On failure nothing changes.
  Result<> reconfigure(const RedirectorOptions& options);

  [[nodiscard]] std::vector<MemberReport> members() const;
  /// Looks the path up, which may take the look-up delay. It counts as no turn.
  [[nodiscard]] Result<std::vector<MemberReport>> explain(std::string_view path) const;

 private:
  class Running;
  explicit Redirector(std::unique_ptr<Running> running);

  std::unique_ptr<Running> running_;
};

}  // namespace nrs::server
