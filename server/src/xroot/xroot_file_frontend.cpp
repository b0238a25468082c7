#include "server/src/xroot/xroot_file_frontend.hpp"

#include "server/src/xroot/xroot_session.hpp"

namespace nrs::server {

void XrootFileFrontend::accept(io::UniqueFd socket, ConnectionSlot slot) {
  connections.add<XrootSession>(*this, io::Socket{std::move(socket)}, std::move(slot));
}

void XrootFileFrontend::bind(Binding binding) {
  XrootFileFrontend* home = sessions.home_of(binding.session);
  if (home == nullptr) home = this;
  home->connections.loop.post([home, moved = std::make_shared<Binding>(std::move(binding))] {
    home->bind_here(std::move(*moved));
  });
}

void XrootFileFrontend::bind_here(Binding binding) {
  const auto found = own_sessions.find(binding.session);
  const Result<> taken =
      found != own_sessions.end() ? found->second->take_bound(binding) : fail(no_such_session());
  if (taken) return;
  connections.add<XrootSession>(*this, std::move(binding.socket), std::move(binding.slot))
      .refuse(binding.request, taken.error());
}

bool XrootFileFrontend::close_session(const xroot::SessionId& id) const {
  XrootFileFrontend* home = sessions.home_of(id);
  if (home == nullptr) return false;
  home->connections.loop.post([home, id] {
    const auto found = home->own_sessions.find(id);
    if (found != home->own_sessions.end()) found->second->close();
  });
  return true;
}

}  // namespace nrs::server
