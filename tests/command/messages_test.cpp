// How a job's traffic is cut into messages.

#include "tests/command/command_fixture.hpp"

namespace loopcast {
namespace {

class Halo : public Command {
 protected:
  /// The mean size of the messages when a cube of floats is cut along its first dimension, in planes of the cube.
  [[nodiscard]] double planes_in_a_message(int ranks, int side, const std::string& ending) const {
    const std::string call = fmt::format("{} pairs=2 n={} --machine default --threads 1", sample("wave3d"), side);
    const nlohmann::json candidates =
        nlohmann::json::parse(output_of(fmt::format("explain {} --ranks {} --json", call, ranks))).at("candidates");
    const std::string form = fmt::format("S0 by (z) on {} ranks, in blocks{}", ranks, ending);
    const auto found =
        std::ranges::find_if(candidates, [&](const nlohmann::json& each) { return each.at("form") == form; });
    const nlohmann::json report =
        passes(ranks, fmt::format("{} --repeat 3 --candidate {}", call, found - candidates.begin()));
    return static_cast<double>(total(report, "bytes_sent")) / static_cast<double>(total(report, "messages_sent")) /
           (sizeof(float) * static_cast<double>(side * side));
  }
};

TEST_F(Halo, OfLargePlanesTravelsPlaneByPlane) {
  EXPECT_EQ(planes_in_a_message(3, 190, ""), 1);
  // The outermost planes lack their rims.
  EXPECT_NEAR(planes_in_a_message(2, 190, ", with deep ghosts"), 1, 0.05);
}

TEST_F(Halo, OfSmallPlanesTravelsWhole) {
  EXPECT_EQ(planes_in_a_message(3, 100, ""), 2);
}

}  // namespace
}  // namespace loopcast
