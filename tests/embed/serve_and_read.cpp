// Serves the directory that it is given, and reads its own first line back from there.

#include <iostream>

#include <nrs/client/client.hpp>
#include <nrs/server/server.hpp>

namespace {

nrs::Result<std::string> read_start(const std::string& url) {
  const auto client = nrs::client::Client::create();
  if (!client) return tl::unexpected(client.error());
  const auto file = client->open(url);
  if (!file) return tl::unexpected(file.error());
  std::string text(9, '\0');
  const auto count = file->read(0, std::as_writable_bytes(std::span(text)));
  if (!count) return tl::unexpected(count.error());
  return text.substr(0, *count);
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 2) return 2;
  const auto server = nrs::server::Server::start({.directory = argv[1], .listen = "127.0.0.1:0"});
  const auto text = server ? read_start("root://" + server->address() + "//serve_and_read.cpp")
                           : tl::unexpected(server.error());
  std::cout << (text ? *text : text.error().message) << '\n';
  if (!text || *text != "// Serves") return 1;
  const auto stats = server->stats();
  return stats && stats->users.size() == 1 && stats->users[0].usage.read_bytes == text->size() ? 0
                                                                                               : 1;
}
