import pytest

from v2g_mqtt.schemes.trading import reference
from v2g_mqtt.schemes.trading.messages import Grant, Order, Price, Request
from v2g_mqtt.schemes.trading.model import equations
from v2g_mqtt.schemes.trading.model.driver import Profile, in_reach, new_driver, resume
from v2g_mqtt.schemes.trading.model.micro_grid import Seller
from v2g_mqtt.schemes.trading.model.population import Population
from v2g_mqtt.schemes.trading.settings import TradingSettings
from v2g_mqtt.world.geometry import Position

HERE = Position(0, 0)


def driver(**settings):
    return new_driver(Profile("ev-1", 50, 20, HERE, seed=1), TradingSettings(**settings))


def seller(**settings):
    return Seller("grid-1", HERE, TradingSettings(**settings), lambda _: None)


def prices(round=0, **loads_kwh):
    return {grid: Price(round, 0, 0, load_kwh, 100) for grid, load_kwh in loads_kwh.items()}


def talk(vehicle, posted, *answers, round=0):
    """Each question of a turn that gets these answers: energy and load, or None for silence."""
    turn, questions = vehicle.turn(posted, round), []
    question = resume(turn, None)
    for answer in answers:
        questions.append(question)
        question = resume(turn, answer and Grant(question[1].round, *answer))
    assert question is None
    return questions


def test_the_reference_finds_the_worked_equilibrium():
    fleet = [Profile(f"ev-{need}", 40, 40 - need, HERE, need) for need in (10, 20, 30)]
    settings = TradingSettings(excess_kwh=40, micro_grids=1, tolerance=1e-9)
    bought = sorted(reference.play(Population({"grid-1": HERE}, fleet), settings, lambda _: None))
    assert [row.energy_kwh for row in bought] == pytest.approx([5.5818, 8.7087, 10.6255], abs=5e-4)
    assert bought[0].price == pytest.approx(0.6229, abs=1e-5)


def test_the_nearest_micro_grid_is_always_in_reach():
    assert in_reach({"a": 9, "b": 3, "c": 5}, 5) == ["b", "c"]
    assert in_reach({"a": 9, "b": 3, "c": 5}, 0) == ["b"]


def test_a_switch_is_admitted_only_if_it_beats_staying():
    energy_kwh, utility = equations.best_response(30, 0, 99)
    assert seller().answer("ev-1", Request(1, 30, utility + 1e-9), 0).energy_kwh == 0
    assert seller().answer("ev-1", Request(1, 30, utility - 1e-9), 0).energy_kwh == energy_kwh


def test_a_second_request_replaces_the_first_grant():
    grid = seller()
    grid.answer("ev-1", Request(1, 30, 0), 0)
    grant = grid.answer("ev-1", Request(2, 5, 0), 0)
    assert (grant.energy_kwh, grant.load_kwh) == pytest.approx((5, 5))


def test_published_orders_are_rationed_and_priced_as_ordered():
    grid = seller(rules="published", excess_kwh=30)
    grid.answer("ev-1", Order(1, 40), 0)
    grid.answer("ev-2", Order(1, 20), 0)
    contracts = grid.strike_contracts(0).values()
    assert [(each.energy_kwh, each.price) for each in contracts] == [(20, 2), (10, 2)]


def test_an_unchanged_price_is_posted_three_times_in_its_validity():
    grid = seller(round_s=10, price_valid_s=180)
    assert [round for round in range(14) if grid.post(round)] == [0, 6, 12]
    grid.answer("ev-1", Request(1, 30, 0), 135)
    assert grid.post(14).load_kwh > 0


def test_a_switch_names_the_fresh_utility_of_staying_and_owes_a_release():
    vehicle = driver()
    talk(vehicle, prices(a=0, b=50), (20, 20))
    own, rival = talk(vehicle, prices(a=80, b=10), (6, 90), (19, 29))
    assert (own[0], rival[0]) == ("a", "b")
    assert rival[1].utility_to_beat == pytest.approx(equations.utility(30, 6, 0.9) + 1e-4)
    assert (vehicle.grid, list(vehicle.owed)) == ("b", ["a"])


def test_an_unanswered_request_is_owed_a_release_that_no_older_one_can_clear():
    vehicle = driver()
    earlier = vehicle.next_number()
    talk(vehicle, prices(a=0), None)
    vehicle.note_released("a", earlier)
    assert (vehicle.grid, list(vehicle.owed)) == (None, ["a"])
    vehicle.note_released("a", vehicle.next_number())
    assert not vehicle.owed


def test_a_vehicle_leaves_a_silent_micro_grid_even_for_a_worse_one():
    vehicle = driver()
    talk(vehicle, prices(a=0, b=90), (20, 20))
    talk(vehicle, prices(0, a=20) | prices(30, b=90), (4, 94), round=30)
    assert (vehicle.grid, list(vehicle.owed)) == ("b", ["a"])


@pytest.mark.parametrize(("rival_kwh", "moves"), [(49, True), (51, False)])
def test_algorithm_1_moves_only_when_the_larger_request_costs_less(rival_kwh, moves):
    vehicle = driver(rules="published", first_request_kwh=10)
    [(grid, order)] = talk(vehicle, prices(a=0, b=1), (14, 14))
    assert (grid, order.energy_kwh) == ("a", pytest.approx(14))
    # 14 kWh at 0.7 cost as much as 19.6 at 0.5, and eq. 19 values both steps alike.
    questions = talk(vehicle, prices(a=70, b=rival_kwh), *[(19.6, 70)] * moves)
    assert [(grid, ask.energy_kwh) for grid, ask in questions] == [
        ("b", pytest.approx(19.6))
    ] * moves
