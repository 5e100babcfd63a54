// The checks of LOOPCAST_CHECK_BOUNDS, on each form of access: they pass up to the edge of a box, and fail past it.

#include "jit/orc/bounds.hpp"

#include <fmt/format.h>
#include <gtest/gtest.h>
#include <llvm/AsmParser/Parser.h>
#include <llvm/IR/Module.h>
#include <llvm/Support/SourceMgr.h>

#include <array>
#include <thread>

#include "jit/codegen/kernel.hpp"
#include "jit/orc/session.hpp"

namespace loopcast {
namespace {

/// A kernel that touches the 32-bit elements from %p on, or those at %every_other. Its %mask leaves out the last of
/// four lanes. %p lies in the array unless another `base` is named. Two rows of 6 in that array of 4 x 10 are allowed.
class Probe {
 public:
  explicit Probe(const std::string& access, const std::string& base = "%array") {
    const std::string text = fmt::format(R"(
      define void @probe(ptr %values, ptr %footprints, ptr %arguments, ptr %scratch) {{
        %variable = alloca [8 x i32]
        %at = load i64, ptr %values
        %array = load ptr, ptr %footprints
        %p = getelementptr i32, ptr {}, i64 %at
        %every_other = getelementptr i32, ptr %p, <4 x i64> <i64 0, i64 2, i64 4, i64 6>
        %mask = icmp ne <4 x i32> <i32 1, i32 1, i32 1, i32 0>, zeroinitializer
        {}
        ret void
      }})",
                                         base, access);
    Session session;
    session.module().getContext().setDiscardValueNames(false);
    llvm::SMDiagnostic error;
    if (llvm::parseAssemblyInto({text, "probe"}, &session.module(), nullptr, error))
      throw std::logic_error(error.getMessage().str());
    insert_bounds_checks(session, 8 * sizeof(std::int32_t));
    code_ = link(session.compile("probe", Effort::lean));
  }

  void run(std::int64_t at, bool is_writable = true) {
    const std::array allowed{MemoryBox{address_of(11), sizeof(std::int32_t), {2, 6}, {10, 1}, is_writable}};
    const BoundsScope scope(allowed);
    run_without_scope(at);
  }

  void run_without_scope(std::int64_t at) {
    const FootprintAddress footprint{address_of(0)};
    reinterpret_cast<Kernel::Entry>(code_.entry)(&at, &footprint, nullptr, scratch_.data());
  }

  [[nodiscard]] std::intptr_t address_of(int element) const {
    return reinterpret_cast<std::intptr_t>(&array_.at(element));
  }

 private:
  Code code_;
  std::array<std::int32_t, 40> array_{};
  std::array<std::int32_t, 16> scratch_{};
};

struct Form {
  const char* name;
  const char* access;
  int reach;  ///< from its first element to its last active one
  bool is_write;
};

const Form forms[] = {
    {"load", "load i32, ptr %p", 0, false},
    {"store", "store i32 1, ptr %p", 0, true},
    {"vector_load", "load <4 x i32>, ptr %p, align 4", 3, false},
    {"vector_store", "store <4 x i32> zeroinitializer, ptr %p, align 4", 3, true},
    {"masked_load", "call <4 x i32> @llvm.masked.load(ptr %p, i32 4, <4 x i1> %mask, <4 x i32> poison)", 2, false},
    {"masked_store", "call void @llvm.masked.store(<4 x i32> zeroinitializer, ptr %p, i32 4, <4 x i1> %mask)", 2, true},
    {"gather", "call <4 x i32> @llvm.masked.gather(<4 x ptr> %every_other, i32 4, <4 x i1> %mask, <4 x i32> poison)", 4,
     false},
    {"scatter",
     "call void @llvm.masked.scatter(<4 x i32> zeroinitializer, <4 x ptr> %every_other, i32 4, <4 x i1> %mask)", 4,
     true}};

class BoundsDeathTest : public testing::TestWithParam<Form> {};

TEST_P(BoundsDeathTest, AnAccessMustStayWithinTheBox) {
  const Form& form = GetParam();
  Probe probe(form.access);
  const std::string complaint = form.is_write ? "writes out of bounds" : "reads out of bounds";
  for (const int at : {11, 16 - form.reach, 21, 26 - form.reach}) probe.run(at);
  for (const int at : {1, 10, 17 - form.reach, 20, 27 - form.reach, 31}) EXPECT_DEATH(probe.run(at), complaint) << at;
  if (form.is_write) {
    EXPECT_DEATH(probe.run(11, false), complaint);
  } else {
    probe.run(11, false);
  }
}

INSTANTIATE_TEST_SUITE_P(, BoundsDeathTest, testing::ValuesIn(forms), [](const auto& info) { return info.param.name; });

TEST(OwnBoundsDeathTest, VariablesAndScratchHaveThemToo) {
  for (const char* base : {"%variable", "%scratch"}) {
    Probe probe("store <4 x i32> zeroinitializer, ptr %p, align 4", base);
    probe.run(0);
    probe.run(4);
    EXPECT_DEATH(probe.run(-1), "writes out of bounds") << base;
    EXPECT_DEATH(probe.run(5), "writes out of bounds") << base;
  }
}

TEST(OwnBoundsDeathTest, EachThreadHasItsOwn) {
  Probe probe("load i32, ptr %p");
  const std::array allowed{MemoryBox{probe.address_of(0), sizeof(std::int32_t)}};
  const BoundsScope scope(allowed);
  probe.run_without_scope(0);
  EXPECT_DEATH(std::thread([&] { probe.run_without_scope(0); }).join(), "may touch 0 boxes");
}

TEST(Bounds, NoKindOfAccessGoesUnchecked) {
  EXPECT_NO_THROW(Probe("call void @llvm.prefetch(ptr %p, i32 0, i32 3, i32 1)").run(39));
  try {
    const Probe probe("call void @llvm.memset(ptr %p, i8 0, i64 4, i1 false)");
    FAIL();
  } catch (const std::logic_error& error) {
    EXPECT_STREQ(error.what(), "the bounds of this instruction cannot be checked: call");
  }
}

}  // namespace
}  // namespace loopcast
