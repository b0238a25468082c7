// nrs ls and nrs stat.
#pragma once

#include <string>

#include <nrs/client/client.hpp>

namespace nrs::tools {

Result<> print_listing(const client::Client& client, const std::string& url, bool long_form);
Result<> print_stat(const client::Client& client, const std::string& url);
Result<> print_servers(const client::Client& client, const std::string& url);
Result<> print_checksum(const client::Client& client, const std::string& url,
                        const std::string& type);

}  // namespace nrs::tools
