// What people write: job files, rule files, URLs and values.
#include <algorithm>
#include <fstream>

#include <fmt/ranges.h>

#include "client/src/connection/url.hpp"
#include "io/src/text.hpp"
#include "io/src/text_file.hpp"
#include "server/src/auth/authdb.hpp"
#include "server/src/base/subnet.hpp"
#include "tests/fuzz/harness.hpp"
#include "tools/common/units.hpp"
#include "tools/load/access_pattern.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/job_instances.hpp"

namespace nrs::fuzz {
namespace {

using namespace std::string_literals;

std::string saved(std::string_view input) {
  std::ofstream("input") << input;
  return "input";
}

void follow_pattern(const load::JobInstance& instance) {
  constexpr std::uint64_t kFileSize = (5 << 20) + 17;
  const std::vector<std::uint64_t> sizes(instance.files.size(), kFileSize);
  auto pattern = load::AccessPattern::create(instance, sizes);
  std::vector<load::Block> blocks(instance.job->vector);
  for (int request = 0; pattern && request < 8; ++request) {
    const Direction direction = instance.job->reads ? Direction::kRead : Direction::kWrite;
    require(pattern->next(blocks, direction) < sizes.size(), "a request is for one of the files");
    for (const load::Block& block : blocks) {
      const bool may_extend =
          !instance.job->reads || instance.job->engine == load::Job::Engine::kNull;
      require(block.length > 0 && (may_extend || block.offset + block.length <= kFileSize),
              "a block lies in its file");
    }
  }
}

void read_jobs(std::string_view input) {
  const auto workload = load::read_workload({saved(input)});
  if (!workload) return;
  for (load::Job job : workload->jobs) {
    job.numjobs = std::min(job.numjobs, 2U);
    const auto instances = load::instances_of(job, 0);
    if (instances && !job.io_log) follow_pattern(instances->back());
  }
}

void read_rules(std::string_view input) {
  const auto rules = server::Authdb::parse(input);
  if (!rules) {
    require(rules.error().message.find_first_of("123456789") != std::string::npos,
            "an error names its line");
    return;
  }
  const server::Identity client("127.0.0.1", server::Principal{"ann", {"cms"}, "lab", {"prod"}});
  const server::Privileges of_strangers = rules->granted_to_anybody(/*believes_names=*/true);
  require((rules->granted_to_anybody(/*believes_names=*/false) & ~of_strangers) == 0,
          "stating a name takes no right away");
  for (const char* path : {"/", "/data/file", "/home/ann/notes"}) {
    const server::Authdb::Rights ruling = rules->rights_of(client, path);
    require((ruling.granted_to_host & ~ruling.granted) == 0, "the host's rights are the client's");
  }
}

void read_url(std::string_view input) {
  std::ignore = load::split_names(input);
  const auto locations = client::locations_of(input);
  for (const client::Location& each : locations.value_or(std::vector<client::Location>())) {
    if (!each.server.is_http || each.url().size() > client::Url::kMaxSize) continue;
    require(client::parse_http_url(each.url()) == std::vector{each}, "an HTTP URL survives too");
    require(each.path.find_first_of(" \r\n#") == std::string::npos, "a request can carry the path");
  }
  const auto parsed = client::Url::parse(input);
  if (!parsed) return;
  require(parsed->path.starts_with('/'), "a path is absolute");
  std::vector<std::string> servers;
  for (const io::Endpoint& server : parsed->servers) servers.push_back(server.to_string());
  const auto again = client::Url::parse(fmt::format("root://{}//", fmt::join(servers, ",")));
  require(again && again->servers == parsed->servers, "servers survive being written and read");
}

void read_values(std::string_view input) {
  std::ignore = tools::parse_size(input);
  std::ignore = tools::parse_device(input);
  std::ignore = load::IoLog::read(saved(input));
  require(tools::parse_bandwidth(input).value_or(1) > 0, "a rate is positive");
  require(io::parse_duration(input).value_or(Duration()) >= Duration(), "no time is negative");
  if (const auto subnet = server::Subnet::parse(input)) std::ignore = subnet->contains("::1");
  if (const auto text = io::read_text_file("input")) {
    require(text->find_first_of("\r\0"s) == std::string::npos, "text has plain lines");
  }
  const std::string shown = io::printable(input);
  require(io::utf8_prefix(shown) == shown.size() &&
              std::ranges::none_of(shown, [](unsigned char byte) { return byte < ' '; }),
          "what is printable has no control character");
}

}  // namespace

Harness job_file() {
  // NOLINTBEGIN(bugprone-suspicious-missing-comma): a seed takes several lines
  return {
      {"[global]\nbs=4k\nrw=randread ; why\nsize=50%\n[one]\nfilename=a:b\\:c\nnumjobs=3\n",
       "[a]\nfilename=root://x:1,y//f\nrw=read:8k\nvector=4\noffset=1m\noffset_increment=10%\n"
       "iodepth=8\nrate=1m,2m\nruntime=2s\ntime_based\nramp_time=5ms\nstonewall\n",
       "[a]\nrw=randrw\nrwmixread=30\nbssplit=4k/50:64k/\nrandom_distribution=zipf:1.2\n"
       "directory=d\nnrfiles=3\nfilename_format=$jobname.$filenum\npercentile_list=50:99.9\n",
       "[a]\nrw=randread\nbsrange=1k-16k\nrandom_distribution=pareto:0.8\nnorandommap\n"
       "size=(2*1024)k\nio_size=1g\nthinktime=1ms\nrate_iops=5\nloops=2\nname=${UNSET}x\n"
       "[b]\nrw=randread\nrandom_distribution=normal:20\nblockalign=512\ninclude input\n",
       "[a]\nrw=randwrite:3\nbssplit=4k/50:8k/,1k/\nverify=crc32c\nverify_pattern=0xab\"c\"-1%o\n"
       "filesize=8k-1m\nnrfiles=4\nfile_service_type=zipf:0.9:0.5\nignore_error=EIO:28,,84\n",
       "[a]\nrw=randread\nrandom_distribution=zoned_abs:60/1m:40/2m\npercentage_random=20,3\n"
       "ss=bw_slope:1%\nss_dur=9\nlatency_target=1ms\n[b]\nrw=read:-8k\nwait_for=a\n"},
      read_jobs};
  // NOLINTEND(bugprone-suspicious-missing-comma)
}

Harness authdb() {
  return {{"u * /data lr\nu = /home/@=/ a\n# why\ng cms /data a-d \\\n  /store rl\n",
           "t base /data rl /tmp -w\nu ann base /x a\nh .example.org /pub r\nh 127.0.0.1 / l\n",
           "= both g cms r prod o lab\nx both /data a\n= one u ann h localhost\ns one /home w\n"},
          read_rules};
}

Harness url() {
  return {{"root://host//path", "roots://me@a:1094,[::1]:7,10.0.0.1//a/b?x=1&y=%20", "xroot://h/p",
           "https://a,[::1]:7/b c%20?d#e,HTTP://f?g,root://h//i"},
          read_url};
}

Harness values() {
  const std::string trace =
      R"({"at_ns":1,"op":"read","path":"/f","offset":0,"size":8,"ranges":[[0,4],[9,4]]})"
      "\n"
      R"({"at_ns":9,"op":"write","path":"/g","offset":7,"size":5})";
  return {{"1.5 GiB", "50MB/s", "8ms,200MB/s,6", "2 min", "10.0.0.0/8", "fe80::/10",
           "\xef\xbb\xbfz = 1\r\n", "\xff\xfez\0\x3d\xd8\x00\xde\r\0\n\0"s, trace,
           "fio version 3 iolog\n0 /f add\n5 /f open\n9 /f read 0 512\n12 /f sync 0 0\n",
           "fio version 2 iolog\n/f add\n/f wait 100 0\n/f write 4096 512\n/f close\n"},
          read_values};
}

}  // namespace nrs::fuzz
