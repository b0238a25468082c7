#pragma once

#include <vector>

#include "client/src/logic/balancer_config.hpp"

namespace nrs::client {

/// Why an open or a read failed, as far as it bears on trying again.
enum class Fault : std::uint8_t {
  kPassing,
  kNotFound,
  kAway,     ///< it may be restarting, and is tried for as long as that is said
  kSentOn,   ///< it has redirected a read, and may take it later
  kLasting,  ///< that server will not be used again
};

/// Decides when and where a file is opened: at the servers that were listed, at those among them
/// that turn out to redirect, and again at those that failed.
class Finder {
 public:
  enum class Need : std::uint8_t {
    kNone,
    kAnother,  ///< reads are under way, with room for another source
    kAny,      ///< there is no source
  };

  explicit Finder(const Rules& rules) : rules_(rules) {}

  SourceId add();
  [[nodiscard]] std::size_t size() const { return servers_.size(); }

  void opened(SourceId source, Time now);
  /// `redirector` has sent the open on. Returns whether to follow it to `target`.
  bool referred(SourceId redirector, SourceId target, Time now);
  /// An open has failed there, or a read.
  void failed(SourceId id, Fault fault, Time now);
  /// A source has delivered a piece.
  void served(SourceId source);
  /// Asks for one more source, needed or not, unless the last open was recent.
  void look_further(Time now, double pace);

  /// Appends the opens to start now, and returns when to ask again.
  Time decide(Need need, Time now, double pace, std::vector<SourceId>& opens);
  /// After a decide() with Need::kAny: true if all has been tried. The next need starts afresh.
  bool gives_up();

  [[nodiscard]] bool is_open(SourceId source) const { return servers_[source].role == Role::kOpen; }
  [[nodiscard]] bool is_redirector(SourceId id) const {
    return servers_[id].role == Role::kRedirector;
  }
  /// Whether redirectors should be told not to name it.
  [[nodiscard]] bool is_tried(SourceId id) const;
  /// Whether some server may still lead to a new source.
  [[nodiscard]] bool can_search(Time now, double pace) const;

 private:
  enum class Role : std::uint8_t { kUntried, kOpen, kDisabled, kRedirector, kRefused };

  struct Server {
    Role role = Role::kUntried;
    bool opening = false;
    bool is_question_outdated = false;  // a server that it was told not to name has led back to it
    int failures = 0;                   // in a row
    Fault fault = Fault::kPassing;
    Time failed;
    std::optional<SourceId> referrer;

    [[nodiscard]] bool leads_further() const {
      return role == Role::kUntried || role == Role::kRedirector;
    }
    void note_failure(Fault why, Time now);
  };

  void begin_emergency(Time now);
  [[nodiscard]] bool is_opening() const;
  [[nodiscard]] Time due(const Server& server, Need need, double pace) const;
  [[nodiscard]] static Time rested(const Server& server, double pace);

  Rules rules_;
  std::vector<Server> servers_;  // by id
  std::optional<Time> first_opened_;
  Time last_search_;
  Time last_referral_;
  bool looking_further_ = false;
  bool in_emergency_ = false;
};

}  // namespace nrs::client
