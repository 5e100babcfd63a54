// The limits of control groups, from files that stand for the kernel's.

#include "support/control_group.hpp"

#include <gtest/gtest.h>

#include <fstream>

#include "tests/support/own_cache.hpp"

namespace loopcast {
namespace {

class KernelFiles : public ::testing::Test {
 protected:
  void write(const std::string& name, const std::string& text) const {
    const std::filesystem::path path = folder_.path() + "/" + name;
    create_directories(path.parent_path());
    std::ofstream(path) << text << '\n';
  }
  [[nodiscard]] ControlGroups groups() const { return ControlGroups(folder_.path()); }

 private:
  OwnCache folder_;
};

TEST_F(KernelFiles, OfVersionTwoGiveTheTightestLimitAbove) {
  write("proc/self/cgroup", "0::/slurm/job_7/task_0");
  write("proc/self/mountinfo", "30 23 0:26 / /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate");
  const std::string job = "sys/fs/cgroup/slurm/job_7/";
  write(job + "task_0/memory.max", "max");
  write(job + "task_0/cpu.max", "max 100000");
  EXPECT_EQ(groups().memory_limit(), std::nullopt);
  EXPECT_EQ(groups().memory_left(1), std::nullopt);
  EXPECT_EQ(groups().core_quota(), std::nullopt);

  write(job + "cpu.max", "350000 100000");
  write(job + "memory.max", "9000");
  write(job + "memory.current", "7000");
  write(job + "memory.stat", "anon 5000\nfile 2000\nshmem 500\ninactive_file 1000\nactive_file 500");
  EXPECT_EQ(groups().core_quota(), 3);
  EXPECT_EQ(groups().memory_limit(), 9000);
  EXPECT_EQ(groups().memory_left(100), 2000);
  EXPECT_EQ(groups().memory_left(3000), 3500) << "cached files can be dropped, but shared memory cannot";

  write("proc/meminfo", "MemFree: 99 kB\nSwapFree: 4 kB");
  EXPECT_EQ(groups().memory_left(3000), 3500 + 4096);
  write(job + "memory.swap.max", "100");
  EXPECT_EQ(groups().memory_left(3000), 3600);
}

TEST_F(KernelFiles, OfVersionOneAreFoundInAContainerToo) {
  write("proc/self/cgroup", "5:cpu,cpuacct:/box/1\n4:memory:/box/1/inner\n3:cpuset:/other\n0::/");
  write("proc/self/mountinfo",
        "37 36 0:33 /box/1 /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
        "40 36 0:36 /box/1 /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us", "50000");
  write("sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us", "100000");
  write("sys/fs/cgroup/memory/memory.limit_in_bytes", "9223372036854771712");
  write("sys/fs/cgroup/memory/inner/memory.limit_in_bytes", "9000");
  write("sys/fs/cgroup/memory/inner/memory.usage_in_bytes", "8000");
  write("sys/fs/cgroup/memory/inner/memory.stat", "inactive_file 1\ntotal_inactive_file 300\ntotal_active_file 20");
  EXPECT_EQ(groups().core_quota(), 1);
  EXPECT_EQ(groups().memory_limit(), 9000);
  EXPECT_EQ(groups().memory_left(5000), 1320);
}

}  // namespace
}  // namespace loopcast
