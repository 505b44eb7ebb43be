// An arm with gravity and friction behind controller_manager, which behaves as an EtherCAT arm does:
// its states are NaN until it is activated, its brakes are closed while it is inactive, and its
// drives are enabled with zero torque. The physics is that of qdob_ros/simulation/arm.py.
//
// support/real_arm.py writes the parameters, and reads the trace of what the arm truly did.
// With a `stiffness`, a joint takes positions instead, and is a PD servo.
// It sets off hazards through a file that both sides map into memory.

#include <fcntl.h>
#include <mujoco/mujoco.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cmath>
#include <string>
#include <utility>
#include <vector>

#include "hardware_interface/system_interface.hpp"
#include "pluginlib/class_list_macros.hpp"

namespace qdob_test_hardware
{
using hardware_interface::CallbackReturn;
using hardware_interface::return_type;
using Names = std::vector<std::string>;

constexpr double kLongestStep = 0.0025;  // s; one step for a sample of 2 ms that is a little late
constexpr double kAtRest = 1e-4;         // rad/s, below which a joint sticks
constexpr double kImmovable = 1e9;       // N·m of friction on a braked joint
constexpr double kGravity = 9.81;        // m/s²
constexpr double kNoMass = 1e-12;        // kg, as in qdob_ros/simulation/bodies.py

// The file of hazards has the payload in kg, and then one of these for each joint.
struct JointHazards
{
  double braked, frozen, torque_factor;
};

struct Joint
{
  int index;  // in MuJoCo's arrays
  const volatile JointHazards * hazards;
  double sliding, ripple, limit;   // N·m
  double encoder_step;             // rad
  double ripple_rate;              // rad of the ripple's phase for each rad
  double angle;                    // rad, the true one
  double stiffness, damping;       // N·m/rad and N·m·s/rad of its servo, or 0
  double target = 0, current = 0;  // N·m, before and after the current loop's lag
  double command = NAN, position = NAN, velocity = NAN, effort = NAN;  // the interfaces
};

class MujocoArm : public hardware_interface::SystemInterface
{
public:
  CallbackReturn on_init(const hardware_interface::HardwareInfo & info) override
  {
    if (SystemInterface::on_init(info) != CallbackReturn::SUCCESS) {
      return CallbackReturn::ERROR;
    }
    const auto & given = info.hardware_parameters;
    model_ = mj_loadModel(given.at("model").c_str(), nullptr);
    trace_ = open(given.at("trace").c_str(), O_WRONLY | O_CREAT | O_TRUNC, 0644);
    payload_ = map_hazards(given.at("hazards"), info.joints.size());
    if (!model_ || trace_ < 0 || !payload_) {
      return CallbackReturn::ERROR;
    }
    data_ = mj_makeData(model_);
    resting_ = mj_makeData(model_);
    weight_.assign(model_->nv, 0.0);
    current_lag_ = std::stod(given.at("current_lag"));
    breakaway_ = std::stod(given.at("breakaway"));
    friction_by_weight_ = std::stod(given.at("friction_by_weight"));
    holds_when_unclaimed_ = given.at("holds_when_unclaimed") == "True";
    payload_body_ = mj_name2id(model_, mjOBJ_BODY, given.at("payload_body").c_str());
    auto hazards = reinterpret_cast<const volatile JointHazards *>(payload_ + 1);
    for (const auto & joint : info.joints) {
      const auto number = [&](const char * name) {return std::stod(joint.parameters.at(name));};
      const int index = model_->jnt_dofadr[mj_name2id(model_, mjOBJ_JOINT, joint.name.c_str())];
      joints_.push_back(
        {index, hazards++, number("sliding"), number("ripple"), number("limit"),
          number("encoder_step"), number("ripple_rate"), number("start"), number("stiffness"),
          number("damping")});
    }
    return CallbackReturn::SUCCESS;
  }

  std::vector<hardware_interface::StateInterface> export_state_interfaces() override
  {
    std::vector<hardware_interface::StateInterface> interfaces;
    for (size_t i = 0; i < joints_.size(); ++i) {
      interfaces.emplace_back(info_.joints[i].name, "position", &joints_[i].position);
      interfaces.emplace_back(info_.joints[i].name, "velocity", &joints_[i].velocity);
      interfaces.emplace_back(info_.joints[i].name, "effort", &joints_[i].effort);
    }
    return interfaces;
  }

  std::vector<hardware_interface::CommandInterface> export_command_interfaces() override
  {
    std::vector<hardware_interface::CommandInterface> interfaces;
    for (size_t i = 0; i < joints_.size(); ++i) {
      const auto & name = info_.joints[i].command_interfaces.at(0).name;
      interfaces.emplace_back(info_.joints[i].name, name, &joints_[i].command);
    }
    return interfaces;
  }

  CallbackReturn on_activate(const rclcpp_lifecycle::State &) override
  {
    for (auto & joint : joints_) {
      joint.target = joint.current = 0;
      joint.command = joint.stiffness > 0 ? joint.angle : 0;
    }
    advanced_at_ = wall_time();
    enabled_ = true;
    return CallbackReturn::SUCCESS;
  }

  CallbackReturn on_deactivate(const rclcpp_lifecycle::State &) override
  {
    run_until_now();
    enabled_ = false;
    record();
    return CallbackReturn::SUCCESS;
  }

  return_type perform_command_mode_switch(const Names & starting, const Names & stopping) override
  {
    claimed_ = !starting.empty() || (claimed_ && stopping.empty());
    return return_type::OK;
  }

  return_type read(const rclcpp::Time &, const rclcpp::Duration &) override
  {
    if (enabled_) {
      run_until_now();
      for (auto & joint : joints_) {
        const bool frozen = joint.hazards->frozen != 0 && !std::isnan(joint.position);
        if (!frozen) {
          joint.position = std::rint(joint.angle / joint.encoder_step) * joint.encoder_step;
        }
        joint.velocity = frozen ? 0 : data_->qvel[joint.index];
        joint.effort = joint.current;
      }
    }
    return return_type::OK;
  }

  return_type write(const rclcpp::Time &, const rclcpp::Duration &) override
  {
    if (enabled_) {
      for (auto & joint : joints_) {
        if (braked()) {
          joint.command = 0;
        }
        if (joint.stiffness == 0) {
          joint.target = std::clamp(joint.command, -joint.limit, joint.limit);
        }
      }
      record();
    }
    return return_type::OK;
  }

private:
  static double wall_time()
  {
    const auto now = std::chrono::system_clock::now().time_since_epoch();
    return std::chrono::duration<double>(now).count();
  }

  static const volatile double * map_hazards(const std::string & path, size_t joints)
  {
    const int file = open(path.c_str(), O_RDONLY);
    const size_t size = sizeof(double) + joints * sizeof(JointHazards);
    void * memory = mmap(nullptr, size, PROT_READ, MAP_SHARED, file, 0);
    close(file);
    return memory == MAP_FAILED ? nullptr : static_cast<double *>(memory);
  }

  // An arm that carries its own weight has no gravity in its model, but a payload still weighs.
  void carry(double mass)
  {
    model_->body_mass[payload_body_] = std::max(mass, kNoMass);
    data_->xfrc_applied[6 * payload_body_ + 2] = -mass * (kGravity + model_->opt.gravity[2]);
  }

  // A gear carries the weight also where the arm supplies that torque, and the model has no gravity.
  void weigh()
  {
    const double gravity = std::exchange(model_->opt.gravity[2], -kGravity);
    mju_copy(resting_->qpos, data_->qpos, model_->nq);
    mj_kinematics(model_, resting_);
    mj_comPos(model_, resting_);
    mj_rne(model_, resting_, 0, weight_.data());
    model_->opt.gravity[2] = gravity;
  }

  bool braked() const {return holds_when_unclaimed_ && !claimed_;}

  // Time is the wall's, so the last torque goes on acting while controller_manager is late.
  void run_until_now()
  {
    const double now = wall_time(), duration = now - advanced_at_;
    advanced_at_ = now;
    if (braked()) {
      mju_zero(data_->qvel, model_->nv);
      return;
    }
    const int count = static_cast<int>(std::ceil(duration / kLongestStep));
    for (int i = 0; i < count; ++i) {
      step(duration / count);
    }
  }

  void step(double duration)
  {
    const double left = std::exp(-duration / current_lag_);
    const double mean_left = (1 - left) * current_lag_ / duration;
    model_->opt.timestep = duration;
    carry(*payload_);
    for (const auto & joint : joints_) {
      data_->qpos[joint.index] = joint.angle + duration / 2 * data_->qvel[joint.index];
    }
    if (friction_by_weight_ > 0) {
      weigh();
    }
    for (auto & joint : joints_) {
      const int i = joint.index;
      if (joint.stiffness > 0) {
        const double spring = joint.stiffness * (joint.command - joint.angle);
        joint.target = std::clamp(spring - joint.damping * data_->qvel[i], -joint.limit, joint.limit);
      }
      const double speed = data_->qvel[i], lag = joint.current - joint.target;
      data_->qfrc_applied[i] = joint.hazards->torque_factor * (joint.target + mean_left * lag) +
        joint.ripple * std::sin(joint.ripple_rate * data_->qpos[i]);
      const double sliding = joint.sliding + friction_by_weight_ * std::abs(weight_[i]);
      const double friction = std::abs(speed) < kAtRest ? breakaway_ * sliding : sliding;
      model_->dof_frictionloss[i] = joint.hazards->braked != 0 ? kImmovable : friction;
      joint.current = joint.target + left * lag;
    }
    mj_step(model_, data_);
    for (auto & joint : joints_) {
      joint.angle = data_->qpos[joint.index] - duration / 2 * data_->qvel[joint.index];
    }
  }

  // One row of doubles: time, whether the drives are enabled, and each joint's angle, speed, torque.
  void record()
  {
    row_ = {advanced_at_, enabled_ ? 1.0 : 0.0};
    for (const auto & joint : joints_) {
      row_.insert(row_.end(), {joint.angle, data_->qvel[joint.index], joint.target});
    }
    if (::write(trace_, row_.data(), row_.size() * sizeof(double)) < 0) {
      std::abort();
    }
  }

  mjModel * model_ = nullptr;
  mjData * data_ = nullptr, * resting_ = nullptr;
  std::vector<Joint> joints_;
  std::vector<double> row_, weight_;
  double current_lag_ = 0, breakaway_ = 0, friction_by_weight_ = 0, advanced_at_ = 0;
  const volatile double * payload_ = nullptr;
  int trace_ = -1, payload_body_ = -1;
  bool holds_when_unclaimed_ = false;
  std::atomic<bool> enabled_{false}, claimed_{false};
};
}  // namespace qdob_test_hardware

PLUGINLIB_EXPORT_CLASS(qdob_test_hardware::MujocoArm, hardware_interface::SystemInterface)
