#include <doctest/doctest.h>

#include "tests/support/files.hpp"
#include "tests/support/results.hpp"
#include "tools/load/fio_values.hpp"
#include "tools/load/job_file.hpp"
#include "tools/load/job_instances.hpp"

namespace nrs::test {
namespace {

using namespace std::chrono_literals;
using Names = std::vector<std::string>;

Result<load::Workload> workload_of(const std::string& text, Names flags = {}) {
  const Scratch scratch;
  scratch.write("job.fio", text);
  flags.push_back(scratch.path("job.fio"));
  return load::read_workload(flags).map_error([&](Error error) {
    if (error.message.starts_with(scratch.path())) {
      error.message.erase(0, scratch.path().size() + 1);
    }
    return error;
  });
}

TEST_CASE("sizes mean what they mean to fio") {
  for (const char* text : {"4096", "4k", "4K", "4kb", "4 KB", "4Ki", "0x1000"}) {
    CHECK(must(load::parse_size(text)) == 4096);
  }
  CHECK(must(load::parse_size("4KiB")) == 4000);
  CHECK(must(load::parse_size("3g")) == 3ULL << 30U);
  for (const char* bad : {"", "k", "-1", "1.5g", "4x", "4kbit", "8192p"}) {
    CHECK(!load::parse_size(bad));
  }
}

TEST_CASE("a bare time counts in the option's own unit") {
  const load::Job job =
      must(workload_of("[a]\nruntime=2m\nramp_time=3\nthinktime=250\nstartdelay=10ms-1"))
          .jobs.at(0);
  CHECK(job.runtime == 120s);
  CHECK(job.ramp_time == 3s);
  CHECK(job.thinktime == 250us);
  CHECK(job.startdelay == 10ms);
  CHECK(job.latest_startdelay == 1s);
}

TEST_CASE("a global section applies to the jobs below it, and flags to all") {
  setenv("NRS_TEST_DEPTH", "8", 1);  // NOLINT(concurrency-mt-unsafe): no threads
  const auto [jobs, notes] = must(workload_of(R"(
    ; a comment
    [global]
    bs = 8k,64k  # the second is for writes
    ioengine=libaio
    iodepth=${NRS_TEST_DEPTH}
    [first]
    direct
    numjobs=2
    [global]
    bssplit=4k/50:1k/:32k/
    [second]
    iodepth=1)",
                                              {"--numjobs", "3", "--time_based", "--runtime=1"}));
  REQUIRE(jobs.size() == 2);
  CHECK(std::tie(jobs[0].name, jobs[0].io.read.max_block, jobs[0].iodepth, jobs[0].direct) ==
        std::tuple("first", 8192U, 8U, true));
  CHECK(std::tie(jobs[1].io.read.min_block, jobs[1].io.read.max_block, jobs[1].iodepth,
                 jobs[1].direct) == std::tuple(1024U, 32'768U, 1U, false));
  CHECK(jobs[1].io.read.bssplit.at(2).percent == 25);
  CHECK(jobs[0].numjobs + jobs[1].numjobs == 6);
  CHECK(notes == Names{"ioengine makes no difference here, and is skipped"});
}

TEST_CASE("each --name begins a job") {
  const auto jobs =
      must(load::read_workload({"--bs=1k", "--name=a", "--name", "b", "--bs", "2k"})).jobs;
  REQUIRE(jobs.size() == 2);
  CHECK(std::tie(jobs[0].name, jobs[0].io.read.max_block) == std::tuple("a", 1024U));
  CHECK(std::tie(jobs[1].name, jobs[1].io.read.max_block) == std::tuple("b", 2048U));
}

TEST_CASE("what would change the workload and is not supported is refused by name") {
  CHECK(error_of(workload_of("[a]\n\nzonemode=zbd")) ==
        "job.fio:3: zonemode: this option is not supported");
  CHECK(error_of(workload_of("[a]\nrw=randtrim"))
            .starts_with("job.fio:2: rw: 'randtrim' is not supported"));
  CHECK(error_of(workload_of("[a]", {"--random_distribution=cauchy:0.5"}))
            .starts_with("--random_distribution: 'cauchy:0.5' is not supported"));
  CHECK(error_of(workload_of("bs=4k")) == "job.fio:1: expected [global] or [JOB], not 'bs=4k'");
  CHECK(error_of(workload_of("[global]")) == "job.fio: there is no job section");
  CHECK(error_of(workload_of("[a]\ntime_based")) == "job a: time_based needs a runtime");
  CHECK(error_of(workload_of("[a]\nbssplit=4k/60:8k/60")).ends_with("a split that adds up to 100"));
}

TEST_CASE("a URL may be written plainly or with escaped colons") {
  CHECK(load::split_names(R"(a:b\:c)") == Names{"a", "b:c"});
  CHECK(load::split_names(R"(root\://h\:1//f:root://a:1,[::1]:2//g:root://h//x)") ==
        Names{"root://h:1//f", "root://a:1,[::1]:2//g", "root://h//x"});
}

TEST_CASE("job instances get their files by fio's rules") {
  const auto jobs = must(workload_of("[j]\nnumjobs=2\nnrfiles=2\ndirectory=/x:/y\n"
                                     "[k]\ndirectory=root://h:1//d\nfilename_format=f$jobnum"))
                        .jobs;
  CHECK(must(load::instances_of(jobs[0], 0)).at(1).files == Names{"/y/j.1.0", "/y/j.1.1"});
  const load::JobInstance remote = must(load::instances_of(jobs[1], 1)).at(0);
  CHECK(remote.files == Names{"root://h:1//d/f0"});
  CHECK(remote.is_remote);
}

}  // namespace
}  // namespace nrs::test
