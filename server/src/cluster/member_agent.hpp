#pragma once

#include <thread>

#include "server/src/cluster/load_meter.hpp"
#include "server/src/cluster/redirector_address.hpp"
#include "server/src/cluster/subscriptions.hpp"
#include "server/src/storage/stager.hpp"

namespace nrs::server {

/// A file server's part in a pool, on a thread of its own: it answers the managers, measures the
/// load, and has clients sent back to the redirector when the server should have none. With no
/// managers, it only tells clients how the server is.
class MemberAgent final : ClusterNode, io::NonMovable {
 public:
  /// It gets "ready", "draining" or "overloaded", as a literal, whenever that changes.
  using OnState = std::function<void(std::string_view)>;

  /// `stager` may be null.
  MemberAgent(io::Loop& loop, Subscriptions::Config config, LoadMeter meter, const NameSpace& names,
              Stager* stager, const DeviceTable& devices, RedirectorAddress& redirector,
              OnState on_state);
  ~MemberAgent() override;

  /// Any thread may call these.
  void set_draining(bool draining);
  void announce_name(const std::string& path, NameChange change);
  [[nodiscard]] unsigned load() const { return load_; }
  /// Drains, and returns when clients have stopped coming, or after `limit`.
  void send_clients_away(Duration limit);

 private:
  [[nodiscard]] State state() const override { return state_; }
  void on_subscribed() override { publish(); }
  void find(const std::string& path, bool refresh, std::function<void(Has)> done) override;
  void stage(const std::string& path, std::function<void()> done) override {
    stage_if_missing(path, std::move(done));
  }
  io::Detached stage_if_missing(std::string path, std::function<void()> done);
  void tick();
  io::Detached look_for(std::string path, std::function<void(Has)> done);
  io::Detached measure_space();
  void publish();

  io::Loop& loop_;
  const NameSpace& names_;
  Stager* stager_;
  const DeviceTable& devices_;
  RedirectorAddress& redirector_;
  OnState on_state_;
  bool has_managers_;
  io::BufferPool buffers_;

  LoadMeter meter_;
  State state_;
  std::vector<const Device*> overloaded_devices_;
  std::atomic<unsigned> load_ = 0;
  bool is_draining_ = false;
  bool is_measuring_space_ = false;
  bool has_joined_ = false;
  bool is_leaving_ = false;
  bool has_left_ = false;
  std::string_view announced_ = "ready";
  io::Timer tick_{[this] { tick(); }};
  Subscriptions subscriptions_;
  std::jthread thread_;
};

}  // namespace nrs::server
