// Arrays, and their .npy files.

#include <fmt/format.h>
#include <sys/resource.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <filesystem>
#include <fstream>
#include <numeric>
#include <sstream>

#include "runtime/api/internals.hpp"
#include "runtime/array/buffer.hpp"
#include "runtime/io/header.hpp"
#include "support/refusal.hpp"
#include "tests/runtime/support.hpp"

namespace loopcast::tests {
namespace {

namespace fs = std::filesystem;
using namespace std::string_literals;

TEST(Arrays, StartAsZerosAndTakeNoMemoryUntilTouched) {
  const Runtime runtime(MPI_COMM_WORLD);
  reset_peak_bytes();
  const std::size_t before = peak_bytes();
  const Array<int> array(runtime, {30, 7});
  EXPECT_EQ(peak_bytes(), before);
  EXPECT_EQ(array.gather(ranks() - 1), std::vector<int>(rank() == ranks() - 1 ? 210 : 0, 0));
}

TEST(Arrays, EachRankHoldsItsShare) {
  const Runtime runtime(MPI_COMM_WORLD);
  for (const Shape& shape : {Shape{Index{120} * ranks(), 1024}, Shape{1, Index{120} * ranks()}}) {
    reset_peak_bytes();
    const std::size_t before = peak_bytes();
    Array<double> array(runtime, shape);
    Index held = 0;
    array.fill([&](Index, Index) noexcept { return ++held; });
    EXPECT_EQ(held, count_of(shape) / ranks());
    EXPECT_LE(peak_bytes() - before, held * 8 * 11 / 10);
  }
}

TEST(Arrays, ScatterGatherAndSingleElements) {
  const Runtime runtime(MPI_COMM_WORLD);
  Array<double> array(runtime, {5, 3, 4});
  array.scatter(offsets_on_root(60), 0);
  EXPECT_EQ(array.get({4, 1, 2}), 54);
  array.set({0, 2, 3}, -1);
  std::vector<double> expected = offsets_on_root(60);
  if (rank() == 0) expected[11] = -1;
  EXPECT_EQ(array.gather(0), expected);

  EXPECT_THAT(error_of([&] { array.set({5, 0, 0}, 1); }), HasSubstr("has no element [5][0][0]"));
  EXPECT_THAT(error_of([&] { array.set({0, 0}, 1); }), HasSubstr("has no element [0][0]"));
  EXPECT_THAT(error_of([&] { array.scatter(offsets_on_root(59), 0); }), HasSubstr("59 values"));
  EXPECT_THAT(error_of([&] { array.scatter(offsets_on_root(60), ranks()); }), HasSubstr("the root is rank"));
  EXPECT_THAT(error_of([&] { array.fill([](Index) { return 0; }); }), HasSubstr("must take 3 indices"));
  EXPECT_EQ(array.gather(0), expected);
}

TEST(Arrays, BadShapesAreRefused) {
  const Runtime runtime(MPI_COMM_WORLD);
  const auto refusal = [&](const Shape& shape) { return error_of([&] { const Array<float> array(runtime, shape); }); };
  EXPECT_THAT(refusal({3, rank() == ranks() - 1 ? -1 : 1}), HasSubstr("negative extent"));
  EXPECT_THAT(refusal({Index{1} << 32, Index{1} << 32}), HasSubstr("more than 2^56"));
  EXPECT_THAT(refusal({}), HasSubstr("1 to 8 dimensions"));
  if (ranks() > 1) {
    EXPECT_THAT(refusal({rank() == 1 ? 4 : 3}),
                HasSubstr("rank 0 makes an array float[3], but rank 1 makes an array float[4]"));
  }
}

TEST(Arrays, AFailureOnOneRankReachesAllAndChangesNothing) {
  const Runtime runtime(MPI_COMM_WORLD);
  Array<double> array(runtime, {50});
  array.fill(own_offset);
  const auto fails_at_the_end = [](Index i) { return i == 49 ? throw std::range_error("no value for 49") : 0; };
  EXPECT_THAT(error_of([&] { array.fill(fails_at_the_end); }, Error::Kind::failure), HasSubstr("no value for 49"));
  Array<double> vast(runtime, {Index{1} << 56});
  EXPECT_THAT(error_of([&] { vast.set({0}, 1); }, Error::Kind::failure), HasSubstr("out of memory"));
  EXPECT_EQ(array.gather(0), offsets_on_root(50));
}

std::string npy(const std::string& type, const std::string& shape, const std::string& data, bool is_fortran = false,
                char version = 1) {
  const std::string text =
      fmt::format("{{'descr': {}, 'fortran_order': {}, 'shape': {}, }}\n", type, is_fortran ? "True" : "False", shape);
  return "\x93NUMPY"s + version + '\0' + static_cast<char>(text.size()) + std::string(version == 1 ? 1 : 3, '\0') +
         text + data;
}

template <class T>
std::string bytes_of(const std::vector<T>& values, bool is_swapped = false) {
  std::string bytes(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(T));
  for (auto at = bytes.begin(); is_swapped && at != bytes.end(); at += sizeof(T)) std::reverse(at, at + sizeof(T));
  return bytes;
}

class Files : public testing::Test {
 protected:
  void SetUp() override {
    // ROMIO gives a colon a meaning of its own.
    folder_ = fs::temp_directory_path() / fmt::format("loopcast test:{}", getpid());
    if (rank() == 0) fs::create_directory(folder_);
    detail::channel_of(runtime_).broadcast(folder_, 0);
    path_ = folder_ + "/a.npy";
  }

  void TearDown() override {
    detail::channel_of(runtime_).barrier();
    if (rank() == 0) fs::remove_all(folder_);
  }

  void put(const std::string& bytes) {
    if (rank() == 0) std::ofstream(path_, std::ios::binary) << bytes;
    detail::channel_of(runtime_).barrier();
  }

  [[nodiscard]] std::string contents() const {
    std::ostringstream bytes;
    bytes << std::ifstream(path_, std::ios::binary).rdbuf();
    return bytes.str();
  }

  Runtime runtime_{MPI_COMM_WORLD};
  std::string folder_;
  std::string path_;
};

TEST_F(Files, SaveWritesFormatOne) {
  Array<std::int16_t> array(runtime_, {2, 3});
  array.fill([](Index i, Index j) { return (10 * i) + j; });
  array.save(path_);
  std::string header = "\x93NUMPY\x01\x00\x76\x00{'descr': '<i2', 'fortran_order': False, 'shape': (2, 3), }"s;
  header.resize(127, ' ');
  EXPECT_EQ(contents(), header + '\n' + bytes_of<std::int16_t>({0, 1, 2, 10, 11, 12}));
}

TEST_F(Files, PassBetweenRandomLayouts) {
  std::mt19937 random(ranks());
  for (const Shape& shape : {Shape{0, 3}, Shape{1}, Shape{50}, Shape{2, 31}, Shape{13, 17}, Shape{6, 5, 7}}) {
    for (int round = 0; round < 3; ++round) {
      Owned<double> from(runtime_, random_layout(shape, random));
      Owned<double> to(runtime_, random_layout(shape, random));
      from.write(own_offset);
      from.view.save(path_);
      to.view.load(path_);
      EXPECT_EQ(to.faults(own_offset), 0) << from.described.words << '\n' << to.described.words;
    }
  }
}

TEST_F(Files, LargeOnesPassThroughSmallBuffers) {
  const Shape shape{Index{600} * ranks(), 2003};
  const Layout layout = Layout::block_cyclic(shape, {1, ranks()}, {64, 64});
  std::vector<double> memory(count_of(layout.stored_shape(rank())));
  View<double> view(runtime_, memory.data(), layout);
  view.fill([](Index i, Index j) noexcept { return (i * 2003) + j; });
  reset_peak_bytes();
  const std::size_t before = peak_bytes();
  view.save(path_);
  const std::vector<double> expected = memory;
  std::fill(memory.begin(), memory.end(), 0);
  view.load(path_);
  EXPECT_TRUE(memory == expected);
  EXPECT_LE(peak_bytes() - before, 4 << 20);
  double last = 0;
  std::ifstream(path_, std::ios::binary).seekg(-8, std::ios::end).read(reinterpret_cast<char*>(&last), 8);
  EXPECT_EQ(last, count_of(shape) - 1);
}

TEST_F(Files, AllFormsGiveTheSameArray) {
  std::vector<double> plain(24);
  std::iota(plain.begin(), plain.end(), 0);
  std::vector<double> fortran(24);
  for (int k = 0; k < 24; ++k) fortran[k] = own_offset((k % 2 * 12) + (k / 2 % 3 * 4) + (k / 6));
  const std::vector<std::string> forms{
      npy("'<f8'", "(2, 3, 4)", bytes_of(plain), false, 2),
      npy("\"=f8\"", "(2L,3L,4L,)", bytes_of(plain), false, 3),
      npy("'>f8'", "(2, 3, 4)", bytes_of(plain, true)),
      npy("'<f8'", "(2, 3, 4)", bytes_of(fortran), true),
      npy("'>i2'", "(2, 3, 4)", bytes_of(std::vector<std::int16_t>(fortran.begin(), fortran.end()), true), true),
      npy("'<f4'", "(2, 3, 4)", bytes_of(std::vector<float>(plain.begin(), plain.end())))};
  for (const std::string& form : forms) {
    put(form);
    Array<double> array(runtime_, {2, 3, 4});
    array.load(path_);
    EXPECT_EQ(array.gather(0), offsets_on_root(24)) << form.substr(10, 60);
  }
}

TEST_F(Files, BadOnesAreRefusedAndChangeNothing) {
  Array<float> array(runtime_, {4});
  array.fill([](Index i) { return i + 5; });
  const auto refusal = [&](const std::string& bytes) {
    put(bytes);
    return error_of([&] { array.load(path_); });
  };
  EXPECT_THAT(error_of([&] { array.load(path_); }), AllOf(HasSubstr(path_), HasSubstr("No such file")));
  EXPECT_THAT(error_of([&] { array.load(folder_); }), HasSubstr("cannot read"));
  EXPECT_THAT(refusal(""), HasSubstr("not a .npy file"));
  EXPECT_THAT(refusal("PK\x03\x04"), HasSubstr(".npz"));
  EXPECT_THAT(refusal(npy("'<f4'", "(4,)", "", false, 4)), HasSubstr("format 4"));
  EXPECT_THAT(refusal(npy("'<f4'", "(4,)", std::string(15, 0))), HasSubstr("cut off"));
  EXPECT_THAT(refusal(npy("'<f4'", "(2, 2)", std::string(16, 0))), HasSubstr("shape [2][2], but the array has [4]"));
  EXPECT_THAT(refusal(npy("'|O'", "(4,)", "")), HasSubstr("Python objects"));
  EXPECT_THAT(refusal(npy("'<c16'", "(4,)", std::string(64, 0))), HasSubstr("_Complex"));
  EXPECT_THAT(refusal(npy("[('x', '<f4')]", "(4,)", std::string(16, 0))), HasSubstr("struct"));
  EXPECT_THAT(refusal(npy("'<f8'", "(4,)", bytes_of<double>({1, 2, 3, 0.1}))), HasSubstr("would change as float"));
  EXPECT_THAT(refusal(npy("'<f8'", "(4,)", bytes_of<double>({1, 2, 3, 1e300}))), HasSubstr("would change as float"));
  EXPECT_THAT(refusal(npy("'<i4'", "(4,)", bytes_of<int>({1, 2, 3, 16777217}))), HasSubstr("16777217"));
  EXPECT_EQ(array.gather(0), (rank() == 0 ? std::vector<float>{5, 6, 7, 8} : std::vector<float>{}));
}

TEST_F(Files, AFailedSaveKeepsTheEarlierFile) {
  const Array<double> array(runtime_, {10000});
  EXPECT_THAT(error_of([&] { array.save(folder_ + "/none/a.npy"); }), HasSubstr("No such file"));
  EXPECT_THAT(error_of([&] { array.save(folder_); }), HasSubstr("not a regular file"));
  put("earlier");
  // A limit on the size of files stands in for a full disk.
  rlimit usual{};
  getrlimit(RLIMIT_FSIZE, &usual);
  const rlimit small{79000, usual.rlim_max};
  const auto handler = std::signal(SIGXFSZ, SIG_IGN);
  setrlimit(RLIMIT_FSIZE, &small);
  const std::string message = error_of([&] { array.save(path_); }, Error::Kind::failure);
  setrlimit(RLIMIT_FSIZE, &usual);
  std::signal(SIGXFSZ, handler);
  EXPECT_THAT(message, HasSubstr("write"));
  EXPECT_EQ(contents(), "earlier");
  EXPECT_EQ(std::distance(fs::directory_iterator(folder_), {}), 1);
}

TEST_F(Files, SaveFollowsALinkAndKeepsPermissions) {
  put("earlier");
  const std::string link = folder_ + "/link.npy";
  if (rank() == 0) {
    fs::permissions(path_, fs::perms::owner_read | fs::perms::owner_write);
    fs::create_symlink(path_, link);
  }
  Array<double>(runtime_, {3}).save(link);
  EXPECT_TRUE(fs::is_symlink(link));
  EXPECT_EQ(contents().size(), 128 + 24);
  EXPECT_EQ(fs::status(path_).permissions(), fs::perms::owner_read | fs::perms::owner_write);
}

TEST(NpyHeader, DamagedOnesAreReadOrRefused) {
  std::mt19937 random(rank());
  const std::string letters = "{}()[]'\",: -0123456789L<>|fiu\xff"s + '\0';
  int refused = 0;
  constexpr int rounds = 3000;
  for (int round = 0; round < rounds; ++round) {
    std::string bytes = npy("'<f8'", "(3, 400000000, 5)", "  ", false, static_cast<char>(1 + (round % 3)));
    for (Index edits = random_between(1, 3, random); edits > 0; --edits) {
      bytes.replace(random() % bytes.size(), random() % 3, random() % 3, letters[random() % letters.size()]);
    }
    try {
      const detail::NpyHeader header = detail::parse_npy_header(bytes, "file");
      EXPECT_LE(header.data_offset, std::ssize(bytes));
      EXPECT_THAT(header.shape, testing::Each(testing::Ge(0)));
    } catch (const Refusal& refusal) {
      EXPECT_THAT(refusal.what(), testing::StartsWith("file: "));
      ++refused;
    }
  }
  EXPECT_GT(refused, rounds / 2);
  EXPECT_LT(refused, rounds);
}

}  // namespace
}  // namespace loopcast::tests
