#pragma once

#include "server/src/cluster/redirector_address.hpp"
#include "server/src/files/file_service.hpp"
#include "server/src/xroot/session_table.hpp"
#include "server/src/xroot/xroot_connection.hpp"

namespace nrs::server {

class XrootSession;

/// The xroot side of a file server, on one loop: its sessions, and what they serve.
class XrootFileFrontend : public XrootFrontend, io::NonMovable {
 public:
  /// A connection that has asked to join a session.
  struct Binding {
    io::Socket socket;
    ConnectionSlot slot;
    xroot::SessionId session{};
    xroot::StreamId request = 0;
  };

  XrootFileFrontend(XrootFrontend common, FileService& its_files, const MemoryBudget& its_memory,
                    const DeviceTable& all_devices, SessionTable& all_sessions,
                    RedirectorAddress& its_redirector)
      : XrootFrontend(std::move(common)),
        files(its_files),
        memory(its_memory),
        devices(all_devices),
        sessions(all_sessions),
        redirector(its_redirector) {}

  void accept(io::UniqueFd socket, ConnectionSlot slot);

  // Both find the session on whichever loop it is.
  /// Gives the connection to its session, or refuses it.
  void bind(Binding binding);
  /// Closes the connection of the session. Returns whether there is one.
  [[nodiscard]] bool close_session(const xroot::SessionId& id) const;

  FileService& files;
  const MemoryBudget& memory;
  const DeviceTable& devices;
  SessionTable& sessions;
  RedirectorAddress& redirector;
  /// For the clients who want to know: "ready", "draining" or "overloaded".
  std::string_view state = "ready";
  std::map<xroot::SessionId, XrootSession*> own_sessions;
  /// For one vector read at a time, so that the read path allocates nothing.
  std::vector<FileRange> ranges;

 private:
  void bind_here(Binding binding);
};

}  // namespace nrs::server
