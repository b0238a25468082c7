// Serves its own store, says where, and stops at the end of its input.

#include <iostream>
#include <limits>

#include <nrs/server/server.hpp>

#include "memory_store.hpp"

int main() {
  const std::map<std::string, std::string> files{{"greeting", "hello from memory\n"}};
  const auto server = nrs::server::Server::start(
      {.storage = std::make_shared<MemoryStore>(files), .listen = "127.0.0.1:0"});
  std::cout << (server ? server->address() : server.error().message) << '\n' << std::flush;
  if (!server) return 1;
  std::cin.ignore(std::numeric_limits<std::streamsize>::max());
  return 0;
}
